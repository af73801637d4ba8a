package httpconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/srgp/rap"
)

// RAP is an [Exchanger] whose exchanges share one connection.
type RAP struct {
	Transport rap.Transport
	MaxReply  units.Size
}

// Close implements [Exchanger].
func (r *RAP) Close() { _ = r.Transport.Close() } // which cannot fail

// sentBody tells when a request is on its way, which the transport does not.
type sentBody struct {
	io.ReadCloser
	reading func()
}

func (b sentBody) Read(p []byte) (int, error) {
	b.reading()
	return b.ReadCloser.Read(p)
}

// Do implements [Exchanger]. A paused upstream is one that cannot be reached, so calls queue.
func (r *RAP) Do(ctx context.Context, request *http.Request, connected func()) (Reply, error) {
	began := time.Now()
	var lastReadAfter atomic.Int64 // the transport reads the body on a goroutine of its own
	request = request.WithContext(ctx)
	request.Host = request.Header.Get("Host")
	if request.Body != nil {
		connected = sync.OnceFunc(connected)
		request.Body = sentBody{request.Body, func() {
			connected()
			lastReadAfter.Store(int64(time.Since(began)))
		}}
	}
	response, err := r.Transport.RoundTrip(request)
	if errors.Is(err, rap.ErrNotSent) {
		return Reply{}, &NotSent{err}
	} else if err != nil {
		return Reply{}, fmt.Errorf("the backend did not answer: %w", err)
	}
	defer response.Body.Close()
	took := time.Since(began) - time.Duration(lastReadAfter.Load())
	reply := readReply(memory.From(ctx), response, r.MaxReply)
	reply.Took = max(took, 0)
	return reply, nil
}
