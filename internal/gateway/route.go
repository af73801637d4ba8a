package gateway

import (
	"net/http"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/console"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

func (x *exchange) route() error {
	if !x.speaksHTTP() {
		return httpio.Refusef(http.StatusHTTPVersionNotSupported,
			"%s is not spoken here: use HTTP/1.0, HTTP/1.1 or HTTP/2", x.R.Proto)
	}
	at := x.locate(x.sentURI(), x.R.Method)
	fromPage := x.admitPage(at)
	if err := x.checkOrigin(fromPage); err != nil {
		return err
	}
	if fromPage && x.isPreflight() {
		return x.answerPreflight()
	}
	unidentified := x.identify()
	x.Caller.Admin = x.Caller.Admin && !fromPage
	switch {
	case x.isStrayForm(at):
		return errForm
	case at.own != "":
		return x.routeOwn(at, unidentified)
	case x.R.URL.Path == "/" && at.Endpoint == nil && x.isVisit() && proxy.Find(x.Proxies, "/") == nil:
		return x.redirect("_/console/")
	case unidentified != nil:
		return x.refuseUnidentified(unidentified)
	case at.Endpoint != nil:
		return x.routeEndpoint(at)
	}
	if p := proxy.Find(x.Proxies, x.R.URL.EscapedPath()); p != nil {
		return x.serveProxy(p)
	}
	return x.routeRemoved()
}

func (x *exchange) speaksHTTP() bool {
	return x.R.ProtoMajor == 1 && x.R.ProtoMinor <= 1 || x.R.ProtoMajor == 2 && x.R.Method != "PRI"
}

// routeEndpoint serves an endpoint's path, and those below it.
func (x *exchange) routeEndpoint(at target) error {
	switch {
	case !at.permits(x.Caller.Client):
		return errNotPermitted(at.Path)
	case at.below == callsPath && at.rest != "":
		return x.routeCall(at)
	case at.below == methodsPath, at.below == openAPIPath:
		return x.routeAPI(at)
	case at.below != "":
		x.serveLive(at)
		return nil
	}
	if at.MovedTo != "" {
		if err := x.redirectUnlessKnown(at.Endpoint, x.key(at.Endpoint, x.anyReference()), ""); err != nil {
			return x.repeatBatchOr(at, err)
		}
	}
	describe := func() error { return x.describe(at.Endpoint) }
	return x.ByVerb(
		httpio.On(http.MethodGet, describe),
		httpio.On(http.MethodHead, describe),
		httpio.On(http.MethodPost, func() error { return x.post(at) }),
		httpio.On(wire.Poll, func() error { return x.poll(at) }),
	)
}

// routeAPI serves ENDPOINT/methods/NAME and ENDPOINT/openapi.json.
func (x *exchange) routeAPI(at target) error {
	if at.MovedTo != "" {
		if err := x.redirectUnlessKnown(at.Endpoint, x.key(at.Endpoint, x.anyReference()), at.below+at.escapedRest); err != nil {
			return err
		}
	}
	if at.below == openAPIPath {
		return x.ReadOnly(func() error { return x.serveOpenAPI(at) })
	}
	return x.ByVerb(
		httpio.On(http.MethodPost, func() error { return x.post(at) }),
		httpio.On(wire.Poll, func() error { return x.poll(at) }),
	)
}

// routeOwn serves /_/. What holds no data is open to anyone.
func (x *exchange) routeOwn(at target, unidentified error) error {
	posted := x.R.Method == http.MethodPost
	switch {
	case at.own == "health":
		return x.ReadOnly(func() error { return x.admin.ServeHealth(&x.Exchange) })
	case at.own == "ready":
		return x.ReadOnly(func() error { return x.admin.ServeReady(&x.Exchange) })
	case at.own == "metrics" && x.Metrics != nil:
		return x.ReadOnly(x.serveMetrics)
	case at.own == "console" && !x.Anywhere:
		return x.ReadOnly(func() error { return console.Serve(&x.Exchange, at.rest) })
	case at.own == "live.js":
		return x.ReadOnly(x.serveLiveScript)
	case unidentified != nil:
		return unidentified
	case at.own == "sartra" && !x.Anywhere:
		return x.ByVerb(httpio.On(http.MethodPost, x.serveBatch))
	case at.own == "notify-secret":
		return x.ReadOnly(x.serveNotifySecret)
	case at.own == "calls" && strings.HasSuffix(at.rest, "/request"):
		id := strings.TrimSuffix(at.rest, "/request")
		return x.ReadOnly(func() error { return x.admin.ServeRequest(&x.Exchange, id, x.Endpoints) })
	case at.own == "calls" && at.rest != "" && posted:
		return x.actOnCall(at.rest)
	case at.own == "endpoints" && posted:
		return x.admin.ActOnEndpoint(&x.Exchange, at.rest)
	case at.own == "usage" && x.Usage != nil:
		return x.serveUsage()
	case at.own == "comparisons" && x.Comparer != nil:
		return x.serveComparisons()
	case at.own == "audit":
		return x.ReadOnly(func() error { return x.admin.ServeAudit(&x.Exchange) })
	case x.anonymous() && !x.Caller.Admin && x.listsSubscriptions(at):
		return x.admin.ErrNotAdmin()
	}
	x.serveLive(at)
	return nil
}

func (x *exchange) serveMetrics() error {
	if !x.PublicMetrics && !x.admin.SeesFigures(x.Caller) {
		return httpio.Refusef(http.StatusForbidden, "this needs a client with the admin right, or public_metrics")
	}
	x.Metrics.ServeHTTP(x.W, x.R)
	return nil
}

// redirectUnlessKnown answers 301 for an endpoint that has moved, except
// about a call that was made before the move:
// its Reference is unknown at the new place, where a retry would run it again.
func (x *exchange) redirectUnlessKnown(e *endpoint.Endpoint, about call.Key, below string) (err error) {
	about.Reference, err = x.referenceAsStored(about)
	if err != nil {
		return err
	}
	if about.Reference != "" {
		if _, err := x.Engine.Find(x.Context(), about); !isNotFound(err) {
			return err
		}
	}
	location := e.MovedTo
	if below != "" {
		location = trimSlash(location) + below
	}
	x.W.Header().Set("Location", location)
	return httpio.Refusef(http.StatusMovedPermanently, "%s has moved to %s", e.Path, e.MovedTo)
}

func errNotPermitted(path string) error {
	return httpio.Refusef(http.StatusForbidden, "this client may not use %s", path)
}

func (x *exchange) errNoEndpoint() error {
	var paths []string
	for _, e := range x.Endpoints {
		if e.MovedTo == "" && x.Caller.Endpoints.Permits(e.Path) {
			paths = append(paths, e.Path)
		}
	}
	hint := ""
	if paths != nil {
		hint = "; try " + strings.Join(paths, ", ")
	}
	return httpio.Refusef(http.StatusNotFound, "there is no endpoint at %s%s", excerpt.Quote(x.R.URL.Path), hint)
}
