package gateway

import (
	"cmp"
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
	"github.com/srgpd/srgpd/srgp/rap"
)

// Proxy passes plain HTTP and WebSockets on. Nothing is stored, and no Reference applies.
type Proxy struct {
	Path      string
	Target    *url.URL
	Transport http.RoundTripper
	// Authorization, if set, is sent in place of the caller's.
	Authorization string
	KeepHost      bool
	Concurrency   int
	// Busy counts the requests under way at the path, and is shared with the proxy that a reload replaces.
	Busy *atomic.Int64

	own     atomic.Int64
	retired atomic.Bool
}

// Retire closes the transport once the requests that are using it have ended.
func (p *Proxy) Retire() {
	p.retired.Store(true)
	p.count(0)
}

func (p *Proxy) count(step int64) (busy int) {
	if p.own.Add(step) == 0 && p.retired.Load() {
		switch transport := p.Transport.(type) {
		case *rap.Transport:
			_ = transport.Close() // which cannot fail
		case *http.Transport:
			transport.CloseIdleConnections()
		}
	}
	return int(p.Busy.Add(step))
}

// proxyFor returns the proxy with the longest path that a request's is below, or nil.
func (g *Gateway) proxyFor(path string) (found *Proxy) {
	for _, p := range g.Proxies {
		if strings.HasPrefix(path+"/", stem(p.Path)+"/") && (found == nil || len(p.Path) > len(found.Path)) {
			found = p
		}
	}
	return found
}

// strays reports whether an upstream that tidies paths could be led outside a
// proxy's URL, or to a place that has rules of its own here.
func (x *exchange) strays(p *Proxy) bool {
	var tidied strings.Builder
	for part := range strings.SplitSeq(strings.ReplaceAll(x.r.URL.Path, `\`, "/"), "/") {
		part, _, _ = strings.Cut(part, ";")
		switch part {
		case ".", "..":
			return true
		case "":
		default:
			tidied.WriteString("/" + part)
		}
	}
	return x.proxyFor(tidied.String()) != p || x.byPath[tidied.String()] != nil
}

// admitTo applies the gateway's rules and limits to a request for a proxy.
func (x *exchange) admitTo(p *Proxy, busy int) error {
	// A browser lets any page open a WebSocket, which is a GET and so passed checkOrigin.
	asPost := &http.Request{Method: http.MethodPost, Host: x.r.Host, URL: x.r.URL, Header: x.r.Header}
	switch size := units.Size(x.r.ContentLength); {
	case !x.caller.Endpoints.Permits(p.Path):
		return refusef(http.StatusForbidden, "this client may not use %s", p.Path)
	case x.r.Header.Get("Upgrade") != "" && new(http.CrossOriginProtection).Check(asPost) != nil:
		return refusef(http.StatusForbidden, "a browser may not call this gateway from another site")
	case x.strays(p):
		return refusef(http.StatusBadRequest, "a proxied path may not have . or .. as a part, or be another spelling of a path that is served here")
	case size > x.MaxRequest:
		x.w.Header().Set("Connection", "close")
		return refusef(http.StatusRequestEntityTooLarge, "the request is %v; the limit is %v (limits.request)", size, x.MaxRequest)
	case busy > p.Concurrency:
		x.setRetryAfter(time.Second)
		return refusef(http.StatusServiceUnavailable, "%s has its limit of %d requests under way (proxy.concurrency)", p.Path, p.Concurrency)
	}
	return x.Engine.Spend(x.caller.Name)
}

func (x *exchange) proxy(p *Proxy) error {
	defer p.count(-1)
	if err := x.admitTo(p, p.count(+1)); err != nil {
		return err
	}
	// Or else an upstream that answers early would have the rest of the upload thrown away.
	_ = http.NewResponseController(x.w).EnableFullDuplex() // HTTP/2 and a batch's parts always are
	body := &proxiedBody{upload: upload{exchange: x}}
	defer body.end()
	own := x.w.Header().Clone()
	clear(x.w.Header())
	var failure error
	relay := httputil.ReverseProxy{
		Transport: p.Transport, ErrorLog: log.New(io.Discard, "", 0),
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) { failure = err },
		Rewrite: func(r *httputil.ProxyRequest) {
			x.rewrite(p, r)
			if r.Out.Body != nil {
				r.Out.Body = body
			}
		},
	}
	relay.ServeHTTP(pacedWriter{x.w, x.Stall}, x.r)
	if failure == nil {
		return nil
	}
	maps.Copy(x.w.Header(), own)
	switch {
	case body.stalled.Load():
		x.w.Header().Set("Connection", "close")
		return refusef(http.StatusRequestTimeout, "the upload stalled: less than %v came in %v (limits.stall)", units.Size(leastProgress), x.Stall)
	case errors.Is(failure, errTooLarge):
		return refusef(http.StatusRequestEntityTooLarge, "the request is over the limit of %v (limits.request)", x.MaxRequest)
	case errors.Is(failure, rap.ErrUnfit):
		return badRequest(failure)
	case errors.Is(failure, rap.ErrPaused):
		x.setRetryAfter(time.Second)
		return refusef(http.StatusServiceUnavailable, "the upstream of %s has paused", p.Path)
	}
	return refusef(http.StatusBadGateway, "the upstream of %s did not answer: %v", p.Path, failure)
}

func (x *exchange) rewrite(p *Proxy, r *httputil.ProxyRequest) {
	out := r.Out
	base := stem(p.Path)
	out.URL.Path, out.URL.RawPath = strings.TrimPrefix(out.URL.Path, base), strings.TrimPrefix(out.URL.RawPath, base)
	bare := out.URL.Path == ""
	r.SetURL(p.Target)
	if bare && p.Target.Path != "" {
		out.URL.Path = p.Target.Path
		out.URL.RawPath = p.Target.RawPath // to which SetURL adds a slash
	}
	// ReverseProxy drops what it cannot parse of a query, and nothing here reads one.
	out.URL.RawQuery = p.Target.RawQuery
	if query := r.In.URL.RawQuery; query != "" {
		out.URL.RawQuery = strings.TrimPrefix(out.URL.RawQuery+"&", "&") + query
	}
	// CGI gives X_Forwarded_User and X-Forwarded-User one name.
	maps.DeleteFunc(out.Header, func(name string, _ []string) bool {
		return strings.Contains(name, "_") && strings.HasPrefix(strings.ToLower(strings.ReplaceAll(name, "_", "-")), "x-forwarded-")
	})
	r.SetXForwarded()
	if p.KeepHost {
		out.Host = r.In.Host
	}
	authorization := cmp.Or(p.Authorization, out.Header.Get("Backend-Authorization"))
	if !x.caller.ByKey {
		authorization = cmp.Or(authorization, out.Header.Get("Authorization"))
	}
	out.Header.Del("Backend-Authorization")
	for name, value := range map[string]string{"Authorization": authorization, "X-Forwarded-Prefix": base, "X-Forwarded-User": x.caller.Name} {
		out.Header.Del(name)
		if value != "" {
			out.Header.Set(name, value)
		}
	}
}
