// Package proxy passes plain HTTP and WebSockets on. Nothing is stored, and no Reference applies.
package proxy

import (
	"errors"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/srgp/rap"
)

// Proxy serves the paths below one of the gateway's.
type Proxy struct {
	Path      string
	Target    *url.URL
	Transport http.RoundTripper
	// Authorization, if set, is sent in place of the caller's.
	Authorization string
	KeepHost      bool
	// Scripts lets the upstream's pages run scripts.
	Scripts     bool
	Concurrency int
	// Busy counts the requests under way at the path, and is shared with the proxy that a reload replaces.
	Busy *atomic.Int64

	// users counts the requests that are using this one's transport.
	users   atomic.Int64
	retired atomic.Bool
}

// Find returns the proxy with the longest path that a request's is below, or nil.
func Find(proxies []*Proxy, path string) (found *Proxy) {
	for _, p := range proxies {
		if isBelow(path, p.base()) && (found == nil || len(p.Path) > len(found.Path)) {
			found = p
		}
	}
	return found
}

func (p *Proxy) base() string { return strings.TrimSuffix(p.Path, "/") }

// LacksSlash reports whether a path names the upstream's top directory without its
// last slash, so that the relative links of that page would lead outside the proxy.
func (p *Proxy) LacksSlash(path string) bool {
	return path == p.base() && (p.Target.Path == "" || strings.HasSuffix(p.Target.Path, "/"))
}

// Retire closes the transport once the requests that are using it have ended.
func (p *Proxy) Retire() {
	p.retired.Store(true)
	p.count(0)
}

// count adds to the requests under way, and returns how many there are at the path.
func (p *Proxy) count(step int64) (busy int) {
	if p.users.Add(step) == 0 && p.retired.Load() {
		switch transport := p.Transport.(type) {
		case *rap.Transport:
			_ = transport.Close() // which cannot fail
		case *http.Transport:
			transport.CloseIdleConnections()
		}
	}
	return int(p.Busy.Add(step))
}

// Serve passes a request on. charge is asked last, once nothing here would refuse it.
func (p *Proxy) Serve(x *httpio.Exchange, charge func() error) error {
	busy := p.count(+1)
	defer p.count(-1)
	if size := units.Size(x.R.ContentLength); size > x.MaxRequest {
		x.W.Header().Set("Connection", "close")
		return httpio.Refusef(http.StatusRequestEntityTooLarge,
			"the request is %v; the limit is %v (limits.request)", size, x.MaxRequest)
	}
	if busy > p.Concurrency {
		x.SetRetryAfter(time.Second)
		return httpio.Refusef(http.StatusServiceUnavailable,
			"%s has its limit of %d requests under way (proxy.concurrency)", p.Path, p.Concurrency)
	}
	if err := charge(); err != nil {
		return err
	}
	return p.forward(x)
}

func (p *Proxy) forward(x *httpio.Exchange) error {
	// Or else an upstream that answers early would have the rest of the upload thrown away.
	_ = http.NewResponseController(x.W).EnableFullDuplex() // HTTP/2 and a batch's parts always are
	sent := &body{upload: httpio.Upload{Exchange: x}}
	defer sent.end()

	// The gateway's own headers are for its own answers, and not for the upstream's.
	ownHeader := x.W.Header().Clone()
	clear(x.W.Header())
	var failure error
	reverse := httputil.ReverseProxy{
		Transport:    p.Transport,
		ErrorLog:     log.New(io.Discard, "", 0),
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) { failure = err },
		ModifyResponse: func(response *http.Response) error {
			p.rewriteResponse(response.Header, x)
			return nil
		},
		Rewrite: func(r *httputil.ProxyRequest) {
			p.rewriteURL(r)
			p.rewriteHeader(r, x.Caller)
			if r.Out.Body != nil {
				r.Out.Body = sent
			}
		},
	}
	reverse.ServeHTTP(x.Streaming(), x.R)
	if failure == nil {
		return nil
	}

	maps.Copy(x.W.Header(), ownHeader)
	if sent.stalled.Load() {
		x.W.Header().Set("Connection", "close")
		return httpio.Refusef(http.StatusRequestTimeout,
			"the upload stalled: less than %v came in %v (limits.stall)", units.Size(httpio.LeastProgress), x.Stall)
	}
	return p.explain(x, failure)
}

func (p *Proxy) explain(x *httpio.Exchange, failure error) error {
	switch {
	case errors.Is(failure, httpio.ErrTooLarge):
		return httpio.Refusef(http.StatusRequestEntityTooLarge,
			"the request is over the limit of %v (limits.request)", x.MaxRequest)
	case errors.Is(failure, rap.ErrUnfit):
		return httpio.BadRequest(failure)
	case errors.Is(failure, rap.ErrPaused):
		x.SetRetryAfter(time.Second)
		return httpio.Refusef(http.StatusServiceUnavailable, "the upstream of %s has paused", p.Path)
	}
	return httpio.Refusef(http.StatusBadGateway, "the upstream of %s did not answer: %v", p.Path, failure)
}
