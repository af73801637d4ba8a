// Package gateway speaks SRGP: HTTP in, HTTP out. What becomes of a call is for
// packages endpoint and engine to say.
package gateway

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/internal/watch/monitor"
	"github.com/srgpd/srgpd/internal/watch/view"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/srgp/sartra"
)

const (
	callsPath = "/calls/"
	viewsPath = "/views/"
	ownPath   = "/_/"
)

// Every answer shares these.
var server, noStore, noSniff = []string{"srgpd/" + version.String()}, []string{"no-store"}, []string{"nosniff"}

// Config is what a gateway needs.
type Config struct {
	Engine   *engine.Engine
	Outbox   *outbox.Outbox
	Feed     *feed.Feed
	Monitor  *monitor.Monitor
	Views    *view.Set
	Webhooks *live.Webhooks
	Audit    audit.Trail
	// Metrics may be nil, and so may Refused, which is told of each refusal's status.
	Metrics http.Handler
	Refused func(status int)
	// PublicMetrics shows them to anyone.
	PublicMetrics bool
	// Closing ends the waits and streams of live resources.
	Closing <-chan struct{}

	Endpoints []*endpoint.Endpoint
	Proxies   []*Proxy
	// Anywhere serves the one endpoint at whatever path the gateway is mounted.
	Anywhere bool
	// Identify says who a caller is. If it is nil, all callers are one client.
	Identify func(*http.Request) (access.Caller, error)
	// Clients are by name, where they are known beforehand.
	Clients map[string]access.Client
	// AnonymousAdmin makes every caller an admin while none is identified, and not
	// only those on this machine. A gateway that is mounted Anywhere has no admins.
	AnonymousAdmin bool
	// MaxRequest bounds a body, before and after decompression.
	MaxRequest units.Size
	// Batch bounds a batch, apart from its size.
	Batch sartra.Limits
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
}

// New returns a gateway.
func New(config Config) *Gateway {
	g := &Gateway{Config: config, byPath: map[string]*endpoint.Endpoint{}}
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
	header["Server"], header["Cache-Control"], header["X-Content-Type-Options"] = server, noStore, noSniff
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
	at := x.locate(x.sentURI(), x.r.Method)
	unidentified := x.identify()
	switch {
	case at.own != "":
		return x.routeOwn(at, unidentified)
	case unidentified != nil:
		return unidentified
	case at.Endpoint == nil:
		if p := x.proxyFor(x.r.URL.EscapedPath()); p != nil {
			return x.proxy(p)
		}
		return x.errNoEndpoint()
	case !x.caller.Endpoints.Permits(at.Path):
		return errNotPermitted(at)
	case at.below == callsPath && at.rest != "":
		return x.routeCall(at)
	case at.below != "":
		return x.serveLive(at)
	}
	if err := x.redirectIfMoved(at.Endpoint, x.anyReference(), ""); err != nil {
		return err
	}
	describe := func() error { return x.describe(at.Endpoint) }
	return x.byVerb(verb{"GET", describe}, verb{"HEAD", describe},
		verb{"POST", func() error { return x.post(at) }}, verb{wire.Poll, func() error { return x.poll(at) }})
}

// routeOwn serves /_/. What holds no data is open to anyone.
func (x *exchange) routeOwn(at place, unidentified error) error {
	switch {
	case at.own == "health":
		return x.readOnly(func() error { return x.health(unidentified == nil) })
	case at.own == "ready":
		return x.readOnly(x.ready)
	case at.own == "metrics" && x.Metrics != nil:
		return x.readOnly(func() error { return x.metrics(unidentified == nil) })
	case at.own == "console" && !x.Anywhere:
		return x.readOnly(func() error { return x.serveConsole(at) })
	case at.own == "live.js":
		return x.readOnly(func() error {
			x.send(http.StatusOK, "text/javascript; charset=utf-8", []byte(live.JavaScript()))
			return nil
		})
	case unidentified != nil:
		return unidentified
	case at.own == "sartra" && !x.Anywhere:
		return x.byVerb(verb{"POST", x.serveBatch})
	case at.own == "notify-secret":
		return x.readOnly(x.notifySecret)
	case at.own == "calls" && at.rest != "" && x.r.Method == http.MethodPost:
		return x.act(at.rest)
	case at.own == "endpoints" && x.r.Method == http.MethodPost:
		return x.maintain(at.rest)
	case at.own == "audit":
		return x.readOnly(x.serveAudit)
	}
	return x.serveLive(at)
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
