// Package gateway speaks SRGP: HTTP in, HTTP out. What becomes of a call is for
// packages endpoint and engine to say.
package gateway

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/units"
	"github.com/srgpd/srgpd/internal/version"
)

const (
	methodPoll = "POLL"
	callsPath  = "/calls/"
)

// Config is what a gateway needs.
type Config struct {
	Engine    *engine.Engine
	Endpoints []*endpoint.Endpoint
	// MaxRequest bounds a body, before and after decompression.
	MaxRequest units.Size
	// Stall is how long a body may make next to no progress, in either direction.
	Stall time.Duration
	// Hosts are the names, besides localhost and any address, that requests may use.
	Hosts []string
	Log   *slog.Logger
}

// Gateway is an [http.Handler].
type Gateway struct {
	Config
	byPath map[string]*endpoint.Endpoint
	server string
}

// New returns a gateway.
func New(config Config) *Gateway {
	g := &Gateway{Config: config, byPath: map[string]*endpoint.Endpoint{}, server: "srgpd/" + version.String()}
	for _, e := range config.Endpoints {
		g.byPath[stem(e.Path)] = e
	}
	return g
}

// stem is a path without its last slash, so that it is found with or without one.
func stem(path string) string { return strings.TrimSuffix(path, "/") }

// exchange is one request and its answer.
type exchange struct {
	*Gateway
	w http.ResponseWriter
	r *http.Request
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{g, w, r}
	header := w.Header()
	header.Set("Server", g.server)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.ContentLength != 0 {
		// net/http reads what a handler leaves of a body, and would wait for ever.
		x.setReadDeadline(time.Now().Add(g.Stall))
	}
	if err := x.route(); err != nil {
		x.refuse(err)
	}
}

func (x *exchange) route() error {
	if !x.speaksHTTP() {
		return refusef(http.StatusHTTPVersionNotSupported, "%s is not spoken here: use HTTP/1.0, HTTP/1.1 or HTTP/2", x.r.Proto)
	}
	if err := x.checkOrigin(); err != nil {
		return err
	}
	if x.r.URL.Path == "/_/health" {
		return x.byVerb(verb{"GET", x.health}, verb{"HEAD", x.health})
	}
	if e := x.byPath[stem(x.r.URL.Path)]; e != nil {
		if err := x.redirectIfMoved(e, x.anyReference(), ""); err != nil {
			return err
		}
		describe := func() error { return x.describe(e) }
		return x.byVerb(verb{"GET", describe}, verb{"HEAD", describe},
			verb{"POST", func() error { return x.post(e) }}, verb{methodPoll, func() error { return x.poll(e) }})
	}
	if e, reference := x.callResource(); e != nil {
		if err := x.redirectIfMoved(e, reference, callsPath+escapeSegment(reference)); err != nil {
			return err
		}
		show := func() error { return x.showCall(e, reference) }
		return x.byVerb(verb{"GET", show}, verb{"HEAD", show}, verb{"DELETE", func() error { return x.cancelCall(e, reference) }})
	}
	return x.errNoEndpoint()
}

func (x *exchange) speaksHTTP() bool {
	return x.r.ProtoMajor == 1 && x.r.ProtoMinor <= 1 || x.r.ProtoMajor == 2 && x.r.Method != "PRI"
}

type verb struct {
	name   string
	handle func() error
}

func (x *exchange) byVerb(verbs ...verb) error {
	for _, v := range verbs {
		if v.name == x.r.Method {
			return v.handle()
		}
	}
	var names []string
	for _, v := range verbs {
		names = append(names, v.name)
	}
	allowed := strings.Join(names, ", ")
	x.w.Header().Set("Allow", allowed)
	return refusef(http.StatusMethodNotAllowed, "%s is not a verb here: those are %s", excerpt.Quote(x.r.Method), allowed)
}

// callResource reads a path of the form ENDPOINT/calls/REFERENCE.
func (x *exchange) callResource() (*endpoint.Endpoint, string) {
	for path, e := range x.byPath {
		if reference, ok := strings.CutPrefix(x.r.URL.Path, path+callsPath); ok && reference != "" {
			return e, reference
		}
	}
	return nil, ""
}

// escapeSegment also escapes "." and "..", which clients would resolve away.
func escapeSegment(text string) string {
	if strings.Trim(text, ".") == "" {
		return strings.ReplaceAll(text, ".", "%2E")
	}
	return url.PathEscape(text)
}

// redirectIfMoved answers 301, except about a call that was made before the move:
// its Reference is unknown at the new place, where a retry would run it again.
func (x *exchange) redirectIfMoved(e *endpoint.Endpoint, reference, below string) error {
	if e.MovedTo == "" {
		return nil
	}
	if reference != "" {
		if _, err := x.Engine.Await(x.r.Context(), x.key(e, reference), 0); !isNotFound(err) {
			return err
		}
	}
	target := e.MovedTo
	if below != "" {
		target = stem(target) + below
	}
	x.w.Header().Set("Location", target)
	return refusef(http.StatusMovedPermanently, "%s has moved to %s", e.Path, e.MovedTo)
}

func (x *exchange) errNoEndpoint() error {
	var paths []string
	for _, e := range x.Endpoints {
		if e.MovedTo == "" {
			paths = append(paths, e.Path)
		}
	}
	hint := ""
	if paths != nil {
		hint = fmt.Sprintf("; try %s", strings.Join(paths, ", "))
	}
	return refusef(http.StatusNotFound, "there is no endpoint at %s%s", excerpt.Quote(x.r.URL.Path), hint)
}
