package config

import (
	"cmp"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/internal/watch/compare"
)

// MethodBackend is an address in a method's backend or compare, as an endpoint that has only that backend.
type MethodBackend struct {
	Endpoint
	// Isolated says that nothing which callers bring for the endpoint's own backend may go there.
	Isolated bool
	// Serves and Compares say which of the two keys name it.
	Serves, Compares bool

	// reach is as the first table that names it has it.
	reach settings.Reach
}

// checkMethodBackends fills in the endpoint's MethodBackends, and leaves in each table only their names, which hold no secret.
func (l *loader) checkMethodBackends(key string, e *Endpoint) {
	for i := range e.Methods {
		table := key + ".method." + strconv.Itoa(i)
		m := &e.Methods[i]
		reach := m.Reach
		m.Reach = settings.Reach{}
		l.checkCompare(table, e, m)
		if l.origins[table+".backend"] != "" {
			m.Backend = l.addMethodBackend(table, "backend", e, m.Backend, reach)
			reach = settings.Reach{}
		}
		if l.origins[table+".compare"] != "" {
			m.Compare = l.addMethodBackend(table, "compare", e, m.Compare, reach)
			reach = settings.Reach{}
		}
		switch {
		case !reflect.ValueOf(reach).IsZero():
			l.problem(table, "a method's credentials, headers, dialect, retry_on and refuse_on need its backend or compare")
		case m.Compare != "" && m.Compare == m.Backend:
			l.problem(table+".compare", "compare is the method's own backend: remove it, or name the one that it has left")
		case m.Backend != "" && slices.Contains(m.Name, multicall.Method):
			l.problem(table+".name", "%s has no backend of its own: each call in it goes to its method's", multicall.Method)
		}
	}
	for i, m := range e.Methods {
		if m.Compare != "" && m.Compare == e.Address.String() && !e.hasMovedMethods() {
			at := fmt.Sprint(key, ".method.", i, ".compare")
			l.problem(at, "compare is the endpoint's backend, which already gets these calls")
		}
	}
}

func (e *Endpoint) hasMovedMethods() bool {
	return slices.ContainsFunc(e.MethodBackends, func(b *MethodBackend) bool { return b.Serves })
}

// checkCompare refuses whatever could run a call twice.
func (l *loader) checkCompare(table string, e *Endpoint, m *settings.Method) {
	if m.Compare == "" {
		if m.Ignore != nil {
			l.problem(table+".ignore", "ignore needs compare in the same table")
		}
		return
	}
	// As a name, a pattern's star is matched only by another star, so this also tells whether one pattern covers another.
	harmless := pattern.NewSet(e.Idempotent)
	for _, name := range m.Name {
		if !harmless.Has(cmp.Or(e.Aliases[name], name)) || name == multicall.Method {
			l.problem(table+".compare", "compare runs each call twice, and the endpoint's idempotent does not cover %s",
				excerpt.Quote(name))
		}
	}
	for _, path := range m.Ignore {
		if _, err := compare.ParseIgnore(path); err != nil {
			l.problem(table+".ignore", "ignore: %v", err)
		}
	}
}

// addMethodBackend returns the name of the address that a table has under a key, or "" if that cannot be used.
func (l *loader) addMethodBackend(table, use string, e *Endpoint, text string, reach settings.Reach) string {
	key := table + "." + use
	parsed, err := address.Parse(text)
	parsed.Socket = l.path(key, parsed.Socket)
	name := parsed.String()
	switch {
	case err != nil:
		l.problem(key, "a method's %s %v", use, err)
		return ""
	case parsed.URL == nil:
		l.problem(key, "a method's %s must be dialled: give workers their own endpoint, and name that as srgp+http://", use)
		return ""
	case len(name) > maxLabel || strings.ContainsAny(name, "\x00\x01"):
		l.problem(key, "a method's %s must be an address of at most %d bytes", use, maxLabel)
		return ""
	case e.Address.Protocol == "":
		if e.Backend == "" {
			l.problem(key, "a method's %s needs its endpoint to have a backend too", use)
		}
		return ""
	}

	b := e.methodBackendNamed(name)
	isBare := reflect.ValueOf(reach).IsZero()
	switch {
	case b == nil && name == e.Address.String():
		b = &MethodBackend{Endpoint: *e}
		e.MethodBackends = append(e.MethodBackends, b)
	case b == nil:
		b = l.newMethodBackend(table, e, parsed, reach)
		e.MethodBackends = append(e.MethodBackends, b)
	}
	if !addsNothing(parsed.URL, b.Address.URL) || !isBare && !reflect.DeepEqual(reach, b.reach) {
		l.problem(key, "%s is already reached with other credentials or settings: give those once, where it is first named", name)
	}
	b.Serves = b.Serves || use == "backend" && name != e.Address.String()
	b.Compares = b.Compares || use == "compare"
	return name
}

func (e *Endpoint) methodBackendNamed(name string) *MethodBackend {
	for _, b := range e.MethodBackends {
		if b.Address.String() == name {
			return b
		}
	}
	return nil
}

// addsNothing reports whether an address that is named again has no credentials or query of its own.
func addsNothing(again, first *url.URL) bool {
	sameUser := again.User == nil || again.User.String() == first.User.String()
	return sameUser && again.RawQuery == first.RawQuery
}

// sameServer reports whether two addresses have one origin, as a browser would tell.
func sameServer(a, b address.Address) bool {
	origin := func(a address.Address) string {
		port := cmp.Or(a.URL.Port(), map[string]string{"http": "80", "https": "443"}[a.URL.Scheme])
		return strings.Join([]string{a.URL.Scheme, strings.ToLower(a.URL.Hostname()), port, a.Socket}, " ")
	}
	return a.URL != nil && b.URL != nil && origin(a) == origin(b)
}

// newMethodBackend starts from the endpoint's settings. What is secret, or says what a
// reply proves, carries over only to another path or protocol of the same server.
func (l *loader) newMethodBackend(table string, e *Endpoint, at address.Address, reach settings.Reach) *MethodBackend {
	b := &MethodBackend{reach: reach}
	b.Endpoint.Endpoint = e.Endpoint
	b.Backend = at.String()
	b.Address = at
	b.Preset = e.Preset
	b.Expressions = e.Expressions
	isSame := sameServer(e.Address, at)
	if isSame {
		b.Address.Via = e.Address.Via
	} else {
		b.Headers = nil
		b.RetryOn = nil
		b.RefuseOn = nil
		b.MaxRequest = 0
	}
	l.checkMethodDialect(table, b, isSame)
	l.checkMethodCredentials(table, e, b, isSame)
	if b.PassQuery == nil && addsCredentials(b.Endpoint) || !at.IsRPC() {
		b.PassQuery = new(false)
	}
	return b
}

func (l *loader) checkMethodDialect(table string, b *MethodBackend, isSame bool) {
	switch {
	case b.reach.Dialect != nil:
		b.Dialect = *b.reach.Dialect
		b.Write = nil
		b.RefuseOn = nil
		l.checkDialect(table, &b.Endpoint)
	case !isSame:
		// It is still written to as the endpoint's is, but may be another kind of server.
		b.Preset.Busy = nil
		if b.needsHTTPTables() {
			b.Preset.Write = ""
		}
	}
	if b.reach.RetryOn != nil {
		b.RetryOn = b.reach.RetryOn
	}
	if b.reach.RefuseOn != nil {
		b.RefuseOn = b.reach.RefuseOn
	}
	l.checkStatuses(table, &b.Endpoint)
}

func (l *loader) checkMethodCredentials(table string, e *Endpoint, b *MethodBackend, isSame bool) {
	key := table + ".credentials"
	if b.reach.Headers != nil {
		b.Headers = b.reach.Headers
	}
	if !isSame || b.reach.Credentials != nil || b.Address.URL.User != nil {
		b.Credentials = *cmp.Or(b.reach.Credentials, new(settings.Credentials))
		b.Isolated = !b.Credentials.PassThrough
		l.checkCredentials(key, &b.Credentials, b.Address.URL)
		switch {
		case b.Credentials.Check != "" || b.Credentials.CheckParams != nil:
			l.problem(key, "credentials.check belongs to the endpoint, whose own backend it asks")
		case b.Credentials.PassThrough && !e.Credentials.PassThrough:
			l.problem(key+".pass_through", "a method's pass_through passes on what its endpoint takes, so needs it there too")
		}
		if b.reach.Headers == nil {
			b.Headers = nil
		}
	}
	if b.reach.Headers != nil {
		l.checkFixedHeaders(table+".headers", &b.Endpoint)
	}

	// Without this, a reload that forgot them would have every call of the method refused.
	needsSome := e.Credentials.PassThrough || e.Credentials.Authorization != ""
	if needsSome && !isSame && b.reach.Credentials == nil && b.Address.URL.User == nil && b.reach.Headers == nil {
		l.problem(table, "%s is another server, so it is not sent the endpoint's credentials: give this table "+
			"credentials of its own, or credentials.pass_through = true, or credentials = {} for none", b.Backend)
	}
}
