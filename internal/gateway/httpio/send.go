package httpio

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"
)

const (
	// smallestGzip is about one packet: below it, compressing saves no time.
	smallestGzip = 1 << 10
	// writeChunk is what a caller must take in each Stall.
	writeChunk = 64 << 10
)

// SetRetryAfter sets that header, to whole seconds and at least one.
func (x *Exchange) SetRetryAfter(d time.Duration) {
	x.W.Header().Set("Retry-After", strconv.Itoa(max(1, int(math.Ceil(d.Seconds())))))
}

// SendJSON answers 200 with a value on one line.
func (x *Exchange) SendJSON(v any) error {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	x.Send(http.StatusOK, "application/json", body.Bytes())
	return nil
}

// SendText answers with a line of text.
func (x *Exchange) SendText(status int, text string) {
	x.Send(status, "text/plain; charset=utf-8", []byte(text+"\n"))
}

// Send always gives a Content-Length, which old XML-RPC clients need.
func (x *Exchange) Send(status int, contentType string, body []byte) {
	header := x.W.Header()
	if len(body) >= smallestGzip {
		header.Add("Vary", "Accept-Encoding")
		if x.acceptsGzip() {
			header.Set("Content-Encoding", "gzip")
			body = compress(body)
		}
	}
	body = x.Room.KeepOnly(body)
	header.Set("Content-Type", contentType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	x.W.WriteHeader(status)
	for chunk := range slices.Chunk(body, writeChunk) {
		if len(body) > writeChunk {
			_ = http.NewResponseController(x.W).SetWriteDeadline(time.Now().Add(x.Stall)) // as for reading
		}
		if _, err := x.W.Write(chunk); err != nil {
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

// Streaming returns a writer for an answer whose length is not known.
func (x *Exchange) Streaming() http.ResponseWriter { return pacedWriter{x.W, x.Stall} }

// pacedWriter sends each piece at once, and drops a caller that stops reading.
type pacedWriter struct {
	http.ResponseWriter
	stall time.Duration
}

func (w pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w pacedWriter) Write(p []byte) (int, error) {
	control := http.NewResponseController(w.ResponseWriter)
	_ = control.SetWriteDeadline(time.Now().Add(w.stall)) // a wrapped writer may have no deadlines
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	n, err := w.ResponseWriter.Write(p)
	return n, cmp.Or(err, control.Flush())
}
