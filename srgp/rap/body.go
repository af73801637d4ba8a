package rap

import (
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// errEndOfBody is the empty frame that ends a request's body of unknown length.
// Where it is expected, io.EOF means that the gateway gave up instead.
var errEndOfBody = errors.New("rap: the request's body has ended")

// body is a request's or a response's, held to its declared length.
type body struct {
	x    *exchange
	left int64 // Negative if the length is unknown.
	// finalEnds says that the final frame is the proper end of a body of unknown length.
	finalEnds bool
	// done, if set, is called at the body's end, or at Close before that.
	done          func(whole bool)
	ended, closed atomic.Bool
}

func (b *body) Read(p []byte) (n int, err error) {
	switch {
	case b.closed.Load():
		return 0, http.ErrBodyReadAfterClose
	case b.left == 0:
		return 0, io.EOF
	case b.left > 0:
		p = p[:min(int64(len(p)), b.left)]
	}
	n, err = b.x.read(p)
	if b.left > 0 {
		b.left -= int64(n)
	}
	final := err == io.EOF           //nolint:errorlint // A cause that merely wraps io.EOF is a failure.
	endMarked := err == errEndOfBody //nolint:errorlint // It is never wrapped.
	endedByFinal := final && b.left < 0 && b.finalEnds
	if b.left == 0 || endMarked || endedByFinal {
		b.left = 0
		err = io.EOF
		b.end(true)
	} else if final {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (b *body) Close() error {
	b.closed.Store(true)
	b.end(false)
	return nil
}

func (b *body) end(whole bool) {
	if !b.ended.Swap(true) && b.done != nil {
		b.done(whole)
	}
}
