package httpio

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// LeastProgress is what an upload must bring in each Stall, so that a trickle
// cannot hold a connection for ever either.
const LeastProgress = 4 << 10

// ErrTooLarge is the error of reading an [Upload] past the limit.
var ErrTooLarge = errors.New("the body is too large")

// SetReadDeadline bounds the wait for the request's body. The zero time lifts the bound.
func (x *Exchange) SetReadDeadline(at time.Time) {
	_ = http.NewResponseController(x.W).SetReadDeadline(at) // a wrapped writer may have no deadlines
}

// HasBody is for a request that should have none. It may read from one.
func (x *Exchange) HasBody() bool {
	if x.R.ContentLength >= 0 {
		return x.R.ContentLength > 0
	}
	_, err := io.ReadFull(x.R.Body, make([]byte, 1))
	x.SetReadDeadline(time.Time{})
	return !errors.Is(err, io.EOF)
}

// Upload is a request's body, with a deadline that moves as the body arrives.
type Upload struct {
	*Exchange
	// SinceDeadline counts the bytes that have come since the deadline last moved.
	SinceDeadline int
	total         units.Size
}

func (u *Upload) Read(p []byte) (int, error) {
	if u.SinceDeadline >= LeastProgress {
		u.SinceDeadline = 0
		u.SetReadDeadline(time.Now().Add(u.Stall))
	}
	n, err := u.R.Body.Read(p)
	u.SinceDeadline += n
	u.total += units.Size(n)
	if u.total > u.MaxRequest {
		return n, ErrTooLarge
	}
	return n, err
}

// ReadBody returns the request's body, decompressed.
func (x *Exchange) ReadBody() ([]byte, error) {
	body, err := x.receive()
	if err != nil {
		// The rest of the body is not wanted, so the connection cannot be used again.
		x.W.Header().Set("Connection", "close")
		return nil, err
	}
	x.SetReadDeadline(time.Time{})
	switch {
	case len(body) == 0:
		return nil, Refusef(http.StatusBadRequest, `the body is empty: POST a call, such as {"method": "…", "params": []}`)
	case bytes.HasPrefix(body, []byte{0x1F, 0x8B}):
		return nil, Refusef(http.StatusBadRequest, "the body is gzip: say so with Content-Encoding: gzip")
	}
	return body, nil
}

// TooLarge refuses a request for its size. SRGP says that with 400, and an old client needs HTTP's own status.
func (x *Exchange) TooLarge(format string, args ...any) error {
	if x.Synchronous {
		return Refusef(http.StatusRequestEntityTooLarge, format, args...)
	}
	return Refusef(http.StatusBadRequest, format, args...)
}

func (x *Exchange) receive() (body []byte, err error) {
	if size := units.Size(x.R.ContentLength); size > x.MaxRequest {
		return nil, x.TooLarge("the request is %v; the limit is %v (limits.request)", size, x.MaxRequest)
	}
	upload := &Upload{Exchange: x}
	encoding := strings.ToLower(strings.Join(x.R.Header["Content-Encoding"], ", "))
	source, err := wire.Decompress(encoding, upload)
	if errors.Is(err, wire.ErrUnknownEncoding) {
		return nil, Refusef(http.StatusBadRequest,
			"the Content-Encoding %s is not known: use gzip, deflate, or none", excerpt.Quote(encoding))
	}
	if err == nil && source == io.Reader(upload) && x.R.ContentLength >= 0 {
		body, err = x.readSized(source)
	} else if err == nil {
		body, err = x.readUnsized(source)
	}
	_, noRoom := errors.AsType[*memory.NoRoomError](err)
	switch {
	case noRoom:
		return nil, err
	case errors.Is(err, ErrTooLarge):
		return nil, x.TooLarge("the request is over the limit of %v (limits.request)", x.MaxRequest)
	case units.Size(len(body)) > x.MaxRequest:
		return nil, x.TooLarge("the request, decompressed, is over the limit of %v (limits.request)", x.MaxRequest)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, Refusef(http.StatusBadRequest, "the upload stalled after %v: less than %v came in %v (limits.stall)",
			upload.total, units.Size(LeastProgress), x.Stall)
	case err != nil && source != io.Reader(upload):
		return nil, Refusef(http.StatusBadRequest, "the body cannot be read as %s: %v", encoding, err)
	case err != nil:
		return nil, Refusef(http.StatusBadRequest, "the body cannot be read: %v", err)
	}
	return body, nil
}

const (
	// serverDiscards is how much of a body net/http reads by itself when a handler leaves it.
	serverDiscards = 256 << 10
	// mostDiscarded is how much of a refused body is read, so that its sender can hear why.
	mostDiscarded = 1 << 30
)

// SendRefusal answers with a status and its cause. It then reads what is left of an old client's
// body, or of one that is to be sent again: if the connection were closed on that, the client would see a broken pipe instead.
func (x *Exchange) SendRefusal(status int, cause string) {
	isSmall := x.R.ContentLength >= 0 && x.R.ContentLength < serverDiscards
	if isSmall || !x.Synchronous && status != http.StatusServiceUnavailable {
		x.SendText(status, cause)
		return
	}
	control := http.NewResponseController(x.W)
	_ = control.EnableFullDuplex() // HTTP/2 always is
	x.W.Header().Set("Connection", "close")
	x.SendText(status, cause)
	_ = control.Flush() // a client that is listening already can stop sending

	discarding := *x
	discarding.MaxRequest = mostDiscarded
	x.SetReadDeadline(time.Now().Add(x.Stall))
	_, _ = io.Copy(io.Discard, &Upload{Exchange: &discarding})
}
