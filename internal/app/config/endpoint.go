package config

import (
	"maps"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/demo"
	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

// Endpoint is one [[endpoint]] table: the settings that every layer shares, and
// those from which the daemon builds its backend and its views.
type Endpoint struct {
	settings.Endpoint
	Backends []string `toml:"backend"`
	// ViaProxy is an HTTP proxy to dial the backend through.
	ViaProxy string  `toml:"via_proxy"`
	Workers  Workers `toml:"workers"`
	Views    []View  `toml:"view"`

	// Backend is the first of Backends, or "". Address is made from it, Others from the rest, and Preset from Dialect and Write.
	Backend string
	Address address.Address
	Others  []Replica
	Preset  dialect.Preset
	// MethodBackends are the addresses that its methods name.
	MethodBackends []*MethodBackend
	// Expressions are those of its methods, compiled, by their source.
	Expressions map[string]endpoint.Expression
	// Routes are made from its methods' http tables.
	Routes []rest.Route
}

func (e *Endpoint) setDefaults() { *e = Endpoint{Endpoint: settings.Default("")} }

func (l *loader) checkEndpoint(key string, e *Endpoint, earlier []Endpoint) {
	if e.Path == "" {
		l.problem(key, `an endpoint needs a path, such as "/odoo"`)
	} else {
		e.Path = cleanPath(e.Path)
		l.checkPath(key+".path", e.Path, earlier)
	}
	l.checkBackend(key, e)
	l.checkPassing(key, e)
	l.checkViaProxy(key+".via_proxy", e)
	l.checkMovedTo(key+".moved_to", e)
	l.checkBounds(key, e)
	// "Local" would mean something else on another machine, and zones are stored.
	if _, err := time.LoadLocation(e.Timezone); err != nil || e.Timezone == "Local" {
		l.problem(key+".timezone", `%s is not a time zone such as "Europe/Paris"`, excerpt.Quote(e.Timezone))
	}
	l.checkMethodList(key+".allow", e.Allow)
	l.checkMethodList(key+".deny", e.Deny)
	l.checkMethodList(key+".idempotent", e.Idempotent)
	l.checkDialect(key, e)
	if e.Address.Protocol == address.Demo {
		e.Methods = append(e.Methods, demo.VerifyTable())
	}
	l.checkMethods(key, e)
	l.checkMethodBackends(key, e)
	l.checkREST(key, e)
	l.checkMethodAPIs(key, e)
	l.checkViews(key, e)
	for alias, method := range e.Aliases {
		if alias == "" || method == "" {
			l.problem(key+".aliases", "an alias and its method must both have a name")
		}
	}
}

func (l *loader) checkPath(key, path string, earlier []Endpoint) {
	same := func(e Endpoint) bool { return e.Path == path }
	clashes := func(e Endpoint) bool { return owns(e.Path, path) || owns(path, e.Path) }
	switch {
	case !settings.ValidPath(path):
		l.problem(key, "the path %s must be letters, digits and . _ ~ -, in parts joined by /", excerpt.Quote(path))
	case isReserved(path):
		l.problem(key, "the path %s is taken: /_/ is for the gateway's own routes", path)
	case slices.ContainsFunc(earlier, same):
		l.problem(key, "two endpoints have the path %s", path)
	case slices.ContainsFunc(earlier, clashes):
		l.problem(key, "the path %s clashes with another endpoint: each owns calls/ and views/ below its path", path)
	}
}

func isReserved(path string) bool { return strings.HasPrefix(path+"/", "/_/") }

// owns reports whether a path is among those that an endpoint serves below its own.
func owns(endpoint, path string) bool {
	base := strings.TrimSuffix(endpoint, "/")
	return strings.HasPrefix(path+"/", base+"/calls/") || strings.HasPrefix(path+"/", base+"/views/")
}

// checkBackend also fills in the address.
func (l *loader) checkBackend(key string, e *Endpoint) {
	if len(e.Backends) > 0 {
		e.Backend = e.Backends[0]
	}
	if e.Backend == "" && len(e.Backends) <= 1 {
		if e.MovedTo == "" {
			l.problem(key, `%s needs a backend, such as "xmlrpc+http://127.0.0.1:9001/RPC2"`, e.Path)
		}
		return
	}
	parsed, err := address.Parse(e.Backend)
	if err != nil {
		l.problem(key+".backend", "the backend of %s %v", e.Path, err)
		return
	}
	e.Address = parsed
	asWritten := e.Credentials
	if e.Address.URL != nil {
		e.Address.Socket = l.path(key+".backend", e.Address.Socket)
		l.checkCredentials(key+".credentials", &e.Credentials, e.Address.URL)
	}
	l.checkOtherAddresses(key, e, asWritten)
	l.checkWorkers(key, e)
}

func (l *loader) checkMovedTo(key string, e *Endpoint) {
	if e.MovedTo == "" {
		return
	}
	target, err := url.Parse(e.MovedTo)
	isOtherPath := strings.HasPrefix(e.MovedTo, "/") && cleanPath(e.MovedTo) != e.Path
	if err != nil || target.Host == "" && !isOtherPath {
		l.problem(key, "moved_to is a URL, or another path that starts with /")
	}
}

// checkBounds also gives an endpoint that has no wait of its own the top level's.
func (l *loader) checkBounds(key string, e *Endpoint) {
	if l.origins[key+".wait"] == "" {
		e.Wait = l.config.Wait
	} else {
		l.checkWait(key+".wait", e.Wait)
	}
	l.checkRange(key+".concurrency", e.Concurrency, 1, 100_000)
	l.checkRange(key+".queue", e.Queue, 1, math.MaxInt32)
	l.checkRange(key+".attempts", e.Attempts, 1, 1000)
	l.checkPositive(key+".timeout", e.Timeout)
	l.checkPositive(key+".queue_timeout", e.QueueTimeout)
	l.checkRate(key+".rate", e.Rate, e.QueueTimeout)
	if e.QueueBytes <= 0 {
		l.problem(key+".queue_bytes", "endpoint.queue_bytes must be more than 0")
	}
	l.checkStatuses(key, e)
}

func (l *loader) checkStatuses(key string, e *Endpoint) {
	for _, status := range e.RetryOn {
		l.checkRange(key+".retry_on", status, 300, 599)
	}
	for _, status := range e.RefuseOn {
		l.checkRange(key+".refuse_on", status, 300, 599)
		if slices.Contains(e.RetryOn, status) {
			l.problem(key+".refuse_on", "%d is in both retry_on and refuse_on: a call either waits or ends", status)
		}
	}
}

// checkDialect also fills in the preset, with the endpoint's own spellings.
func (l *loader) checkDialect(key string, e *Endpoint) {
	var err error
	e.Preset, err = dialect.Named(e.Dialect)
	if err != nil {
		l.problem(key+".dialect", "%v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(e.Write)) {
		e.Preset.Write, err = e.Preset.Write.With(name, e.Write[name])
		if err != nil {
			l.problem(key+".write."+name, "endpoint.write: %v", err)
		}
	}
	if e.Idempotent == nil {
		e.Idempotent = e.Preset.Reads
	}
	if e.RefuseOn == nil {
		e.RefuseOn = e.Preset.RefuseOn
	}
	if l.origins[key+".max_request"] == "" {
		e.MaxRequest = e.Preset.MaxRequest
	}
}
