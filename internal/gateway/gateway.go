// Package gateway speaks SRGP: HTTP in, HTTP out. What becomes of a call is for
// packages endpoint and engine to say.
package gateway

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/access"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/notify"
	"github.com/srgpd/srgpd/internal/units"
	"github.com/srgpd/srgpd/internal/version"
	"github.com/srgpd/srgpd/internal/wire"
)

const (
	callsPath = "/calls/"
	ownPath   = "/_/"
)

// Config is what a gateway needs.
type Config struct {
	Engine    *engine.Engine
	Outbox    *notify.Outbox
	Endpoints []*endpoint.Endpoint
	// Anywhere serves the one endpoint at whatever path the gateway is mounted.
	Anywhere bool
	// Identify says who a caller is. If it is nil, all callers are one client.
	Identify func(*http.Request) (access.Caller, error)
	// MaxRequest bounds a body, before and after decompression.
	MaxRequest units.Size
	// Stall is how long a body may make next to no progress, in either direction.
	Stall time.Duration
	// Hosts are the names, besides localhost and any address, that requests may
	// use when callers are not identified.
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

	caller access.Caller
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Gateway: g, w: w, r: r}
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
	at, unidentified := x.locate(), x.identify()
	switch {
	case at.own == "health":
		return x.readOnly(func() error { return x.health(unidentified == nil) })
	case unidentified != nil:
		return unidentified
	case at.own == "notify-secret":
		return x.readOnly(x.notifySecret)
	case at.Endpoint == nil:
		return x.errNoEndpoint()
	case !x.caller.Endpoints.Permits(at.Path):
		return refusef(http.StatusForbidden, "this client may not use %s", at.Path)
	case at.reference != "":
		return x.routeCall(at)
	}
	if err := x.redirectIfMoved(at.Endpoint, x.anyReference(), ""); err != nil {
		return err
	}
	describe := func() error { return x.describe(at.Endpoint) }
	return x.byVerb(verb{"GET", describe}, verb{"HEAD", describe},
		verb{"POST", func() error { return x.post(at) }}, verb{wire.Poll, func() error { return x.poll(at) }})
}

func (x *exchange) readOnly(handle func() error) error {
	return x.byVerb(verb{"GET", handle}, verb{"HEAD", handle})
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
