// Package gateway speaks SRGP: HTTP in, HTTP out. What becomes of a call is for
// packages endpoint and engine to say. route.go finds each request's handler.
package gateway

import (
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/outbox"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/admin"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/internal/watch/compare"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/internal/watch/monitor"
	"github.com/srgpd/srgpd/internal/watch/usage"
	"github.com/srgpd/srgpd/internal/watch/view"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/srgp/sartra"
)

// Every answer shares these.
var (
	serverName = []string{"srgpd/" + version.String()}
	noStore    = []string{"no-store"}
	noSniff    = []string{"nosniff"}
)

// Config is what a gateway needs.
type Config struct {
	Engine   *engine.Engine
	Outbox   *outbox.Outbox
	Feed     *feed.Feed
	Monitor  *monitor.Monitor
	Views    *view.Set
	Webhooks *live.Webhooks
	Audit    audit.Trail
	// Usage may be nil, and so may Comparer if no method has compare.
	Usage    *usage.Counter
	Comparer *compare.Comparer
	// Metrics may be nil, and so may Refused, which is told of each refusal's status.
	Metrics http.Handler
	Refused func(status int)
	// PublicMetrics shows them to anyone.
	PublicMetrics bool
	// Closing ends the waits and streams of live resources.
	Closing <-chan struct{}

	Endpoints []*endpoint.Endpoint
	// Removed is for the endpoints that are no longer in the settings, whose calls
	// are still answered for. It has no backend.
	Removed endpoint.Config
	Proxies []*proxy.Proxy
	// Anywhere serves the one endpoint at whatever path the gateway is mounted.
	Anywhere bool
	// APIAnywhere has such a gateway serve its methods' routes and OpenAPI, whose paths could otherwise be the mount's.
	APIAnywhere bool
	// Identify says who a caller is. If it is nil, all callers are one client.
	Identify func(*http.Request) (access.Caller, error)
	// Clients are by name, where they are known beforehand.
	Clients map[string]access.Client
	// AnonymousAdmin makes every caller an admin while none is identified, and not
	// only those on this machine. A gateway that is mounted Anywhere has no admins.
	AnonymousAdmin bool
	Limits         httpio.Limits
	// Memory may be nil, for no limit.
	Memory *memory.Budget
	// Batch bounds a batch, apart from its size.
	Batch sartra.Limits
	// Hosts are the names, besides localhost and any address, that requests may
	// use when callers are not identified.
	Hosts []string
	// Origins are those of the web pages elsewhere that may call.
	Origins []string
	Log     *slog.Logger
}

// Gateway is an [http.Handler].
type Gateway struct {
	Config
	// byPath has the endpoints by their paths less any last slash.
	byPath  map[string]*endpoint.Endpoint
	admin   admin.Routes
	notices notices
}

// New returns a gateway.
func New(config Config) *Gateway {
	g := &Gateway{Config: config, byPath: map[string]*endpoint.Endpoint{}, notices: newNotices()}
	g.admin = admin.Routes{Engine: g.Engine, Audit: g.Audit, Anonymous: g.anonymous()}
	for _, e := range config.Endpoints {
		g.byPath[trimSlash(e.Path)] = e
		if e.HasBackend() {
			g.admin.Endpoints = append(g.admin.Endpoints, e.Path)
		}
	}
	return g
}

// anonymous reports whether all callers are the one client that has no name.
func (g *Gateway) anonymous() bool { return g.Identify == nil }

// exchange is one request to a gateway, and its answer.
type exchange struct {
	*Gateway
	httpio.Exchange
	// checkedUser is set once the backend has accepted this request's credentials for that user.
	checkedUser string
	// batchBegan is when the first member of a batch was read.
	batchBegan time.Time
	// asked is set once a call has been read in a format whose requests have ids.
	asked *askedCall
	// comparisons wait for the request to be answered.
	comparisons []*compare.Job
	room        memory.Room
}

func (g *Gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{Gateway: g, Exchange: httpio.Exchange{Limits: g.Limits, W: w, R: r}}
	x.room.Open(r.Context(), g.Memory)
	defer x.room.Release()
	x.Room = &x.room
	x.Synchronous = r.Method == http.MethodPost && format.LabelsSynchronous(r.Header.Get("Content-Type"))
	header := w.Header()
	header["Server"] = serverName
	header["Cache-Control"] = noStore
	header["X-Content-Type-Options"] = noSniff
	if r.ContentLength != 0 {
		// net/http reads what a handler leaves of a body, and would wait for ever.
		x.SetReadDeadline(time.Now().Add(x.Stall))
	}
	if err := x.route(); err != nil {
		x.refuse(err)
	}
	x.finishComparisons()
}

// refuse answers with the status and the words that a handler's error stands for.
func (x *exchange) refuse(err error) {
	refusal := x.noteRefusal(err)
	if x.asked != nil && !x.asked.notification {
		x.refuseByFault(refusal)
		return
	}
	wire.MarkRefusal(x.W.Header(), refusal.Status)
	x.SendRefusal(refusal.Status, refusal.Text)
}

// noteRefusal logs and counts a refusal.
func (x *exchange) noteRefusal(err error) httpio.Refusal {
	refusal := x.refusalFor(err)
	if x.Synchronous && x.R.Context().Err() == nil { // it will show its user nothing but the status
		cause := refusal.Text
		if private, ok := errors.AsType[redacted](err); ok {
			cause = private.forLog
		}
		x.warn(x.notices.refused, "status", refusal.Status, "cause", cause)
	}
	x.Log.Debug("request refused", "verb", x.R.Method, "path", x.R.URL.Path, "status", refusal.Status, "from", x.R.RemoteAddr)
	if x.Refused != nil {
		x.Refused(refusal.Status)
	}
	return refusal
}

func (x *exchange) refusalFor(err error) httpio.Refusal {
	if refusal, ok := errors.AsType[*httpio.Refusal](err); ok {
		return *refusal
	}
	if unavailable, ok := errors.AsType[*engine.Unavailable](err); ok {
		x.SetRetryAfter(unavailable.RetryAfter)
		return httpio.Refusal{Status: http.StatusServiceUnavailable, Text: unavailable.Cause}
	}
	if _, ok := errors.AsType[*memory.NoRoomError](err); ok {
		x.SetRetryAfter(time.Second)
		return httpio.Refusal{Status: http.StatusServiceUnavailable, Text: err.Error()}
	}
	failure := httpio.Refusal{Status: http.StatusInternalServerError}
	switch {
	case errors.Is(err, store.ErrInDoubt):
		failure.Text = err.Error() + ": send the request again, with the same Reference"
	case x.R.Context().Err() != nil:
		// Usually nobody is listening. A caller that only closed its sending side is.
		failure.Text = "the connection was half closed before the call ended; the call goes on"
	default:
		failure.Text = "the gateway failed; its log says why"
		x.Log.Error("a request failed", "verb", x.R.Method, "path", x.R.URL.Path, "error", err)
	}
	return failure
}
