// Package rpctest has the two ends that tests put around a gateway: an XML-RPC
// server that counts what it runs, and a caller that adds nothing of its own.
package rpctest

import (
	"crypto/rand"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// Backend is an XML-RPC server. Each method takes a name for the run first:
//
//	run(name)                answers with text that no other run gives
//	sleep(name, ms)          does so after a while
//	block(name)              does so once Release has been called
//	drop(name)               hangs up without answering
//	raw(name, status, body)  answers with that status and body
//	echo(name)               answers with the request, and its headers
type Backend struct {
	// Address is HOST:PORT, and stays the same when the server is started again.
	Address string
	// IdleTimeout is for the next Start.
	IdleTimeout time.Duration
	// Release lets block return.
	Release func()
	// Blocked gets the name of each run of block.
	Blocked chan string

	t        testing.TB
	server   *httptest.Server
	released chan struct{}
	mu       sync.Mutex
	runs     map[string][]string
}

// NewBackend starts a server on loopback, until the test ends.
func NewBackend(t testing.TB) *Backend {
	b := &Backend{
		Address:  FreeAddress(t),
		Blocked:  make(chan string, 1000),
		t:        t,
		released: make(chan struct{}),
		runs:     map[string][]string{},
	}
	b.Release = sync.OnceFunc(func() { close(b.released) })
	b.Start()
	t.Cleanup(func() {
		b.Release()
		b.Stop()
	})
	return b
}

// URL is the backend as a gateway is told of it.
func (b *Backend) URL() string { return "xmlrpc+http://" + b.Address + "/RPC2" }

// Start listens again after Stop.
func (b *Backend) Start() {
	config := &http.Server{Handler: b, IdleTimeout: b.IdleTimeout, ReadHeaderTimeout: time.Minute}
	b.server = &httptest.Server{Listener: Listen(b.t, b.Address), Config: config}
	b.server.Start()
}

// Stop closes the port.
func (b *Backend) Stop() { b.server.Close() }

// Runs returns, for each name, the answers of its runs.
func (b *Backend) Runs() map[string][]string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.runs)
}

// RunsOf is one name's entry in Runs.
func (b *Backend) RunsOf(name string) []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.runs[name]
}

func (b *Backend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	message, _ := xmlrpc.Decode(body)
	c, ok := message.(*xpc.Call)
	if !ok || len(c.Params) == 0 {
		respond(w, &xpc.Fault{Code: 1, Text: "no such method"})
		return
	}
	name := fmt.Sprint(c.Params[0])
	answer := rand.Text()
	b.mu.Lock()
	b.runs[name] = append(b.runs[name], answer)
	b.mu.Unlock()
	switch c.Method {
	case "sleep":
		time.Sleep(time.Duration(c.Params[1].(xpc.Int)) * time.Millisecond)
	case "block":
		b.Blocked <- name
		<-b.released
	case "drop":
		panic(http.ErrAbortHandler)
	case "echo":
		answer = fmt.Sprint(r.ContentLength == int64(len(body)), r.Header, string(body))
	case "raw":
		var raw []byte
		if err := xpc.Unmarshal(c.Params[2], &raw); err != nil {
			b.t.Error(err)
		}
		w.Header().Set("Location", "https://user:secret@elsewhere.example/RPC2?secret")
		w.WriteHeader(int(c.Params[1].(xpc.Int)))
		_, _ = w.Write(raw)
		return
	}
	respond(w, &xpc.Response{Value: xpc.String(answer)})
}

func respond(w http.ResponseWriter, m xpc.Message) {
	body, _ := xmlrpc.Encode(m)
	w.Header().Set("Content-Type", "text/xml")
	_, _ = w.Write(body)
}
