package httpconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"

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
	sending func()
}

func (b sentBody) Read(p []byte) (int, error) {
	b.sending()
	return b.ReadCloser.Read(p)
}

// Do implements [Exchanger]. A paused upstream is one that cannot be reached, so calls queue.
func (r *RAP) Do(ctx context.Context, request *http.Request, connected func()) (Reply, error) {
	request = request.WithContext(ctx)
	if request.Body != nil {
		request.Body = sentBody{request.Body, sync.OnceFunc(connected)}
	}
	response, err := r.Transport.RoundTrip(request)
	if errors.Is(err, rap.ErrNotSent) {
		return Reply{}, &NotSent{err}
	} else if err != nil {
		return Reply{}, fmt.Errorf("the backend did not answer: %w", err)
	}
	defer response.Body.Close()
	reply := Reply{Status: response.StatusCode, Header: response.Header}
	if err := reply.read(response, r.MaxReply); err != nil && reply.Status == http.StatusOK {
		return Reply{}, fmt.Errorf("the backend broke off its answer: %w", err)
	}
	return reply, nil
}
