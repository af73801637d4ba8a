package endpoint

import (
	"strings"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// These say what the settings add to a backend's description.

// ParamNames returns a method's params list, or nil if it has none.
func (e *Endpoint) ParamNames(method string) []string {
	return e.listedNames(e.unalias(method), method).list
}

// TakesNames reports whether the backend can be sent parameters by names that the gateway does not know.
func (e *Endpoint) TakesNames() bool { return e.takesNames() }

// NamedMethods returns the methods that have a params list by their own name, which the
// backend may not describe. It leaves out those that the rules forbid.
func (e *Endpoint) NamedMethods(rule pattern.Rule) []service.Method {
	var named service.Description
	for _, table := range e.tables {
		for _, name := range table.Name {
			if table.Params != nil && !strings.Contains(name, "*") {
				named.Methods = append(named.Methods, service.Method{Name: name})
			}
		}
	}
	return e.offered(named, rule).Methods
}
