package config

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/expression"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

var verbs = []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}

// IsOdoo reports whether the endpoint's rest backend is Odoo's JSON-2 API, which needs no http tables.
func (e *Endpoint) IsOdoo() bool { return e.Preset.Write.JSON() == dialect.OdooJSON }

// usesREST reports whether the endpoint's own backend is an HTTP API.
func (e *Endpoint) usesREST() bool { return e.Address.Protocol == address.REST }

// checkREST also compiles the endpoint's routes.
func (l *loader) checkREST(key string, e *Endpoint) {
	for i, m := range e.Methods {
		table := key + ".method." + strconv.Itoa(i) + ".http"
		if m.HTTP.IsSet() || l.origins[table] != "" {
			l.checkRoute(table, e, m)
		}
	}
	l.checkFaultOn(key+".fault_on", e, e.FaultOn)
	switch {
	case e.Address.Protocol == "":
	case !e.usesREST() && e.Preset.Name == dialect.OdooJSON2:
		l.problem(key+".dialect", `odoo-json2 is for a backend such as "rest+http://127.0.0.1:8069"; for this one, write "odoo"`)
	case e.FaultOn != nil && !e.usesHTTPTables():
		l.problem(key+".fault_on", "fault_on is for a rest backend whose methods have http tables")
	case !e.usesREST():
	case e.IsOdoo():
		l.checkOdoo(key, e)
	case !slices.ContainsFunc(e.Methods, func(m settings.Method) bool { return m.HTTP.IsSet() }):
		l.problem(key+".backend",
			`a rest backend needs an [endpoint.method.http] table for each method, or dialect = "odoo-json2"`)
	case e.Address.Protocol == address.REST:
		l.checkAllAreRouted(key, e)
	}
}

func (l *loader) checkOdoo(key string, e *Endpoint) {
	if e.Address.Protocol != address.REST {
		return
	}
	if e.Credentials.Authorization != "" || e.Credentials.PassThrough || e.Headers["Authorization"] != "" {
		l.problem(key, "with odoo-json2, each call's password is its API key, so the endpoint can have no other credentials")
	}
	if strings.Contains(e.Address.URL.Path+"/", "/json/2/") || strings.Contains(e.Address.URL.Path, "/xmlrpc/") {
		l.problem(key+".backend", "with odoo-json2, the backend is Odoo's own address: leave out /json/2 or /xmlrpc")
	}
}

// checkAllAreRouted finds the methods that the settings themselves would call in vain.
func (l *loader) checkAllAreRouted(key string, e *Endpoint) {
	check := func(key, method string) {
		if method != "" && !e.hasHTTPTable(method) {
			l.problem(key, "%s is %s, which has no [endpoint.method.http] table", spoken(key), excerpt.Quote(method))
		}
	}
	check(key+".credentials.check", e.Credentials.Check)
	for i, m := range e.Methods {
		if e.backendOf(m.Name) == nil {
			check(key+".method."+strconv.Itoa(i)+".verify.method", m.Verify.Method)
		}
	}
}

func (l *loader) checkRoute(key string, e *Endpoint, m settings.Method) {
	h := m.HTTP
	route := rest.Route{Methods: pattern.NewSet(m.Name), Verb: strings.ToUpper(strings.TrimSpace(h.Verb)), FaultOn: h.FaultOn}
	if route.FaultOn == nil {
		route.FaultOn = e.FaultOn
	}
	isAlias := func(name string) bool { return e.Aliases[name] != "" }
	switch {
	case e.Address.Protocol != "" && !e.usesHTTPTables():
		l.problem(key, "an http table is for a backend that starts with rest+http:// or rest+https://, and is not Odoo")
	case !slices.Contains(verbs, route.Verb):
		l.problem(key+".verb", "http.verb is one of %s, not %s", strings.Join(verbs, ", "), excerpt.Quote(h.Verb))
	case h.Path == "":
		l.problem(key, `http needs a path, such as "'/orders/' + params[0]"`)
	case route.Verb == http.MethodGet && h.Body != "":
		l.problem(key+".body", "a GET has no body: use query")
	case slices.ContainsFunc(m.Name, isAlias):
		l.problem(key, "an http table goes with a method's own name, and not with its alias")
	}
	l.checkFaultOn(key+".fault_on", e, h.FaultOn)

	compile := func(name, source string, compiler func(string) (*expression.Program, error)) rest.Expression {
		if source == "" {
			return nil
		}
		program, err := compiler(source)
		if err != nil {
			l.problem(key+"."+name, "http.%s: %v", name, err)
			return nil
		}
		return program.Eval
	}
	as := func(kind expression.Kind, withResponse bool) func(string) (*expression.Program, error) {
		return func(source string) (*expression.Program, error) {
			return expression.Compile(source, kind, withResponse)
		}
	}
	route.Path = compile("path", h.Path, expression.CompilePath)
	route.Query = compile("query", h.Query, as(expression.Map, false))
	route.Body = compile("body", h.Body, as(expression.Any, false))
	route.Result = compile("result", h.Result, as(expression.Any, true))
	route.Headers = map[string]rest.Expression{}
	for _, given := range slices.Sorted(maps.Keys(h.Headers)) {
		name := l.checkHeaderName(key+".headers", given)
		if _, repeated := route.Headers[name]; repeated || h.Headers[given] == "" || name == "Host" {
			l.problem(key+".headers", "http.headers takes one expression for each name, other than Host: see %s", name)
		}
		route.Headers[name] = compile("headers."+given, h.Headers[given], as(expression.Key, false))
	}
	e.Routes = append(e.Routes, route)
}

func (l *loader) checkFaultOn(key string, e *Endpoint, statuses []int) {
	for _, status := range statuses {
		l.checkRange(key, status, 400, 599)
		if slices.Contains(e.RetryOn, status) || slices.Contains(e.RefuseOn, status) {
			l.problem(key, "%d is in fault_on, and in retry_on or refuse_on: a call has either run or not", status)
		}
	}
}

// RoutedMethods describes the methods that have an http table under a name of their own.
func (e *Endpoint) RoutedMethods() (methods []service.Method) {
	for _, m := range e.Methods {
		for _, name := range m.Name {
			if !m.HTTP.IsSet() || strings.Contains(name, "*") {
				continue
			}
			method := service.Method{Name: name}
			if m.Params != nil {
				signature := service.Signature{Returns: service.Any}
				for _, param := range m.Params {
					signature.Params = append(signature.Params, service.Param{Name: param, Type: service.Any})
				}
				method.Signatures = []service.Signature{signature}
			}
			methods = append(methods, method)
		}
	}
	return methods
}
