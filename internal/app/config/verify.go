package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/expression"
)

// checkVerify also fills in the table's defaults, and compiles its expressions for the endpoint.
func (l *loader) checkVerify(key string, e *Endpoint, m *settings.Method) {
	v := &m.Verify
	if *v == (settings.Verify{}) && l.origins[key] == "" {
		return
	}
	v.Params = cmp.Or(v.Params, "[]")
	v.Result = cmp.Or(v.Result, "response")
	v.Then = cmp.Or(strings.ToLower(v.Then), settings.ThenUnknown)
	v.GiveUp = cmp.Or(v.GiveUp, defaults.VerifyGiveUp)

	acts := v.Then != settings.ThenUnknown
	switch {
	case v.Method == "":
		l.problem(key, "verify needs a method, which looks for what the lost call would have made")
	case slices.Contains(m.Name, v.Method) && e.Preset.Operation == nil:
		l.problem(key+".method", "verify.method must only read, and %s is the method that it is to verify", v.Method)
	case v.Ran == "":
		l.problem(key, `verify needs ran, such as "size(response) == 1"`)
	case acts && v.Then != settings.ThenRerun && v.Then != settings.ThenRelease:
		l.problem(key+".then", `verify.then is "rerun", "release" or "unknown", not %s`, excerpt.Quote(v.Then))
	case l.origins[key+".then"] != "" && v.Quiet == 0:
		l.problem(key+".then", "verify.then needs quiet: the longest that the service can still be working on a lost call")
	case acts && v.Absent == "":
		l.problem(key+".then", `verify.then needs absent, such as "size(response) == 0"`)
	}
	l.compile(key+".params", e, v.Params, expression.List, false)
	l.compile(key+".ran", e, v.Ran, expression.Bool, true)
	l.compile(key+".absent", e, v.Absent, expression.Bool, true)
	l.compile(key+".result", e, v.Result, expression.Any, true)
}

// compile adds an expression to the endpoint's, unless it is left out.
func (l *loader) compile(key string, e *Endpoint, source string, kind expression.Kind, withResponse bool) {
	if source == "" {
		return
	}
	program, err := expression.Compile(source, kind, withResponse)
	if err != nil {
		l.problem(key, "%s: %v", strings.TrimPrefix(spoken(key), "endpoint.method."), err)
		return
	}
	if e.Expressions == nil {
		e.Expressions = map[string]endpoint.Expression{}
	}
	e.Expressions[source] = program.Eval
}
