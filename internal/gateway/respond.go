package gateway

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/srgp/live"
)

const (
	// smallestGzip is about one packet: below it, compressing saves no time.
	smallestGzip = 1 << 10
	// writeChunk is what a caller must take in each Stall.
	writeChunk = 64 << 10
)

// refusal is an answer that is only a status and its cause.
type refusal = live.Error

func refusef(status int, format string, args ...any) error {
	return &refusal{Status: status, Text: fmt.Sprintf(format, args...)}
}

func badRequest(cause error) error { return refusef(http.StatusBadRequest, "%v", cause) }

func (x *exchange) refuse(err error) {
	status := http.StatusInternalServerError
	cause := "the gateway failed; its log says why"
	r, refused := errors.AsType[*refusal](err)
	u, unavailable := errors.AsType[*engine.Unavailable](err)
	switch {
	case refused:
		status = r.Status
		cause = r.Text
	case unavailable:
		status = http.StatusServiceUnavailable
		cause = u.Cause
		x.setRetryAfter(u.RetryAfter)
	case errors.Is(err, store.ErrInDoubt):
		cause = err.Error() + ": send the request again, with the same Reference"
	case x.r.Context().Err() != nil:
		// Usually nobody is listening. A caller that only closed its sending side is.
		cause = "the connection was half closed before the call ended; the call goes on"
	default:
		x.Log.Error("a request failed", "verb", x.r.Method, "path", x.r.URL.Path, "error", err)
	}
	// A cause can quote the caller's parameters, so it is not logged.
	x.Log.Debug("request refused", "verb", x.r.Method, "path", x.r.URL.Path, "status", status, "from", x.r.RemoteAddr)
	if x.Refused != nil {
		x.Refused(status)
	}
	x.sendText(status, cause)
}

func (x *exchange) setRetryAfter(d time.Duration) {
	x.w.Header().Set("Retry-After", strconv.Itoa(max(1, int(math.Ceil(d.Seconds())))))
}

func (x *exchange) sendText(status int, text string) {
	x.send(status, "text/plain; charset=utf-8", []byte(text+"\n"))
}

// send always gives a Content-Length, which old XML-RPC clients need.
func (x *exchange) send(status int, contentType string, body []byte) {
	header := x.w.Header()
	if len(body) >= smallestGzip {
		header.Add("Vary", "Accept-Encoding")
		if x.acceptsGzip() {
			header.Set("Content-Encoding", "gzip")
			body = compress(body)
		}
	}
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	x.w.WriteHeader(status)
	for chunk := range slices.Chunk(body, writeChunk) {
		if len(body) > writeChunk {
			_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(x.Stall)) // as for reading
		}
		if _, err := x.w.Write(chunk); err != nil {
			return // the caller has gone, and can ask again
		}
	}
}

// compressors holds gzip writers, each of which has about a megabyte of tables.
var compressors = sync.Pool{New: func() any {
	w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
	return w
}}

func compress(body []byte) []byte {
	var compressed bytes.Buffer
	w := compressors.Get().(*gzip.Writer)
	defer compressors.Put(w)
	w.Reset(&compressed)
	_, _ = w.Write(body) // a buffer takes everything
	_ = w.Close()
	return compressed.Bytes()
}
