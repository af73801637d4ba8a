package sartra

import (
	"net/http"
)

// recorder takes a part's answer, and ends the request if it cannot be kept.
type recorder struct {
	header, sent http.Header
	status       int
	stream       bool
	buffer       *bodyBuffer
	cancel       func()
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) Flush() {
	r.WriteHeader(http.StatusOK)
	if r.sent.Get("Content-Length") == "" {
		r.buffer.mayNotEnd()
	}
}

func (r *recorder) WriteHeader(status int) {
	if r.status != 0 || status < http.StatusOK {
		return
	}
	r.status = status
	r.sent = r.header.Clone()
	r.stream = isEventStream(r.header)
	if r.stream {
		r.cancel()
	}
}

func (r *recorder) Write(p []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	if r.stream {
		return 0, http.ErrBodyNotAllowed
	}
	n, err := r.buffer.Write(p)
	if err != nil {
		r.cancel()
	}
	return n, err
}
