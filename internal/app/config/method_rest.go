package config

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

func (e *Endpoint) needsHTTPTables() bool { return e.Address.Protocol == address.REST && !e.IsOdoo() }

// usesHTTPTables reports whether any of an endpoint's backends, or its methods', is reached by them.
func (e *Endpoint) usesHTTPTables() bool {
	return e.needsHTTPTables() || slices.ContainsFunc(e.MethodBackends, (*MethodBackend).needsHTTPTables)
}

// backendOf returns the backend that a table gives one of a table's names, or nil.
func (e *Endpoint) backendOf(names []string) *MethodBackend {
	for _, m := range e.Methods {
		if m.Backend != "" && slices.ContainsFunc(names, pattern.NewSet(m.Name).Has) {
			return e.methodBackendNamed(m.Backend)
		}
	}
	return nil
}

// hasHTTPTable is true of a pattern if any method in it has one.
func (e *Endpoint) hasHTTPTable(name string) bool {
	name = cmp.Or(e.Aliases[name], name)
	return slices.ContainsFunc(e.Methods, func(m settings.Method) bool {
		overlaps := pattern.NewSet(m.Name).Has(name) || slices.ContainsFunc(m.Name, pattern.NewSet([]string{name}).Has)
		return m.HTTP.IsSet() && overlaps
	})
}

// checkMethodAPIs is checkREST for the addresses that methods name. It gives them the endpoint's routes.
func (l *loader) checkMethodAPIs(key string, e *Endpoint) {
	for i, m := range e.Methods {
		table := key + ".method." + strconv.Itoa(i)
		for _, name := range []string{m.Backend, m.Compare} {
			if b := e.methodBackendNamed(name); b != nil {
				b.Routes = e.Routes
				l.checkMethodAPI(table, b, m.Name)
			}
		}
		b := e.backendOf(m.Name)
		if b != nil && b.needsHTTPTables() && m.Verify.IsSet() && !e.hasHTTPTable(m.Verify.Method) {
			l.problem(table+".verify.method", "a lookup goes to its call's backend, and %s has no [endpoint.method.http] table",
				excerpt.Quote(m.Verify.Method))
		}
	}
}

func (l *loader) checkMethodAPI(table string, b *MethodBackend, methods []string) {
	switch {
	case b.Address.Protocol != address.REST && b.Preset.Name == dialect.OdooJSON2 && b.reach.Dialect != nil:
		l.problem(table+".dialect", `odoo-json2 is for a rest backend; for this one, write "odoo"`)
	case b.IsOdoo():
		l.checkOdoo(table, &b.Endpoint)
	case b.needsHTTPTables():
		for _, name := range methods {
			if !b.hasHTTPTable(name) {
				l.problem(table, "%s is sent to a rest backend, and has no [endpoint.method.http] table", excerpt.Quote(name))
			}
		}
	}
}
