package rpctest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
)

// Callback is a request that a [Receiver] got.
type Callback struct {
	Verb, Path string
	Header     http.Header
	Body       string
}

// Receiver is a server for callbacks.
type Receiver struct {
	URL string
	Got chan Callback
}

// NewReceiver starts one on loopback. respond may be nil, for 200 to everything.
func NewReceiver(t testing.TB, respond http.HandlerFunc) *Receiver {
	receiver := &Receiver{Got: make(chan Callback, 1000)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		receiver.Got <- Callback{r.Method, r.URL.RequestURI(), r.Header, string(body)}
		if respond != nil {
			respond(w, r)
		}
	}))
	t.Cleanup(server.Close)
	receiver.URL = server.URL
	return receiver
}
