package gateway

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
)

// leastProgress is what an upload must bring in each Stall, so that a trickle
// cannot hold a connection for ever either.
const leastProgress = 4 << 10

func (x *exchange) setReadDeadline(at time.Time) {
	_ = http.NewResponseController(x.w).SetReadDeadline(at) // a wrapped writer may have no deadlines
}

func (x *exchange) hasBody() bool {
	if x.r.ContentLength >= 0 {
		return x.r.ContentLength > 0
	}
	_, err := io.ReadFull(x.r.Body, make([]byte, 1))
	x.setReadDeadline(time.Time{})
	return !errors.Is(err, io.EOF)
}

// upload is a request's body, with a deadline that moves as the body arrives.
type upload struct {
	*exchange
	total, sinceDeadline int
}

var errTooLarge = errors.New("the body is too large")

func (u *upload) Read(p []byte) (int, error) {
	if u.sinceDeadline >= leastProgress {
		u.sinceDeadline = 0
		u.setReadDeadline(time.Now().Add(u.Stall))
	}
	n, err := u.r.Body.Read(p)
	u.sinceDeadline += n
	u.total += n
	if units.Size(u.total) > u.MaxRequest {
		return n, errTooLarge
	}
	return n, err
}

// readBody returns the request's body, decompressed.
func (x *exchange) readBody() ([]byte, error) {
	body, err := x.receive()
	if err != nil {
		// The rest of the body is not wanted, so the connection cannot be used again.
		x.w.Header().Set("Connection", "close")
		return nil, badRequest(err)
	}
	x.setReadDeadline(time.Time{})
	switch {
	case len(body) == 0:
		err = errors.New(`the body is empty: POST a call, such as {"method": "…", "params": []}`)
	case bytes.HasPrefix(body, []byte{0x1F, 0x8B}):
		err = errors.New("the body is gzip: say so with Content-Encoding: gzip")
	default:
		return body, nil
	}
	return nil, badRequest(err)
}

func (x *exchange) receive() (body []byte, err error) {
	if size := units.Size(x.r.ContentLength); size > x.MaxRequest {
		return nil, fmt.Errorf("the request is %v; the limit is %v (limits.request)", size, x.MaxRequest)
	}
	sent := &upload{exchange: x}
	var source io.Reader = sent
	how := ""
	switch encoding := strings.ToLower(strings.Join(x.r.Header["Content-Encoding"], ", ")); encoding {
	case "", "identity":
	case "gzip", "x-gzip":
		source, err = gzip.NewReader(sent)
		how = " as gzip"
	default:
		return nil, fmt.Errorf("the Content-Encoding %s is not known: use gzip, or none", excerpt.Quote(encoding))
	}
	if err == nil {
		body, err = io.ReadAll(io.LimitReader(source, int64(x.MaxRequest)+1))
	}
	switch {
	case errors.Is(err, errTooLarge):
		return nil, fmt.Errorf("the request is over the limit of %v (limits.request)", x.MaxRequest)
	case units.Size(len(body)) > x.MaxRequest:
		return nil, fmt.Errorf("the request, decompressed, is over the limit of %v (limits.request)", x.MaxRequest)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fmt.Errorf("the upload stalled after %v: less than %v came in %v (limits.stall)", units.Size(sent.total), units.Size(leastProgress), x.Stall)
	case err != nil:
		return nil, fmt.Errorf("the body cannot be read%s: %w", how, err)
	}
	return body, nil
}
