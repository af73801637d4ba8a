package httpconn

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// keptStart is how much is read of a body that is too large, to tell what it is.
const keptStart = 16 << 10

// Reply is what the server answered.
type Reply struct {
	Status int
	Header http.Header
	// Body is decompressed. With CutShort or TooLarge it is only the start.
	Body []byte
	// CutShort says why the body did not all come, or could not all be decompressed.
	CutShort error
	// TooLarge says how the body is over the limit.
	TooLarge error
	// Took is the time from the request's last byte to the reply's status. It is 0
	// if the server did not wait for that byte.
	Took time.Duration

	reusable bool
}

// readReply reads a response's body, or as much as comes of it.
func readReply(room *memory.Room, response *http.Response, limit units.Size) Reply {
	r := Reply{Status: response.StatusCode, Header: response.Header}
	var err error
	if size := units.Size(response.ContentLength); size > limit {
		r.TooLarge = fmt.Errorf("it is %v; the limit is %v (limits.reply)", size, limit)
		r.Body, _ = readUpTo(room, response.Body, -1, min(keptStart, limit-1))
	} else {
		r.Body, err = readUpTo(room, response.Body, response.ContentLength, limit)
	}
	if err != nil {
		r.CutShort = errors.New("the backend dropped the connection in the middle of its answer")
	}
	r.checkSize(limit)
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && len(r.Body) > 0 {
		r.decompress(room, encoding, limit)
		r.checkSize(limit)
	}
	if r.TooLarge != nil {
		r.Body = bytes.Clone(r.Body[:min(len(r.Body), keptStart)])
	}
	return r
}

func (r *Reply) checkSize(limit units.Size) {
	if r.TooLarge == nil && units.Size(len(r.Body)) > limit {
		r.TooLarge = fmt.Errorf("it is over the limit of %v (limits.reply)", limit)
	}
}

// decompress leaves alone a body whose encoding it does not know: some servers put a charset in that header.
func (r *Reply) decompress(room *memory.Room, encoding string, limit units.Size) {
	plain, err := wire.Decompress(encoding, bytes.NewReader(r.Body))
	if errors.Is(err, wire.ErrUnknownEncoding) {
		return
	}
	if unzipper, ok := plain.(*gzip.Reader); ok && err == nil {
		unzipper.Multistream(false) // PHP may print after the compressed output
	}
	r.Body = nil
	if err == nil {
		r.Body, err = readUpTo(room, plain, -1, limit)
	}
	if err != nil {
		// What came out may be damaged, so none of it can pass for an answer.
		r.CutShort = cmp.Or(r.CutShort, errors.New("the backend's answer cannot be decompressed"))
		if r.TooLarge == nil {
			r.Body = nil
		}
	}
}

// readUpTo reads one byte past the limit, if there is one. A body whose length is
// known is within the limit, and is read without a copy.
func readUpTo(room *memory.Room, r io.Reader, length int64, limit units.Size) ([]byte, error) {
	if length <= 0 {
		return room.ReadAnswer(io.LimitReader(r, int64(limit)+1), -1)
	}
	return room.ReadAnswer(r, length)
}

// RetryAfter returns the delay that the reply asks for, or 0.
func (r Reply) RetryAfter() time.Duration { return wire.RetryAfter(r.Header, maxDelay) }
