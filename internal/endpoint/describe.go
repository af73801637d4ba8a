package endpoint

import (
	"context"
	"maps"
	"slices"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

// Describe returns what the endpoint offers to a caller who is bound by rule,
// and who passes header to the backend. While the backend is down it returns the
// last description, if there has been one.
func (e *Endpoint) Describe(ctx context.Context, rule pattern.Rule, header call.Header) (service.Description, error) {
	// A slow backend's answer is kept for the next caller, even if this one leaves.
	description, err := e.descriptions.Describe(context.WithoutCancel(ctx), header)
	return e.offered(description, rule), err
}

// LastDescription is [Endpoint.Describe] for when the backend must be left alone.
func (e *Endpoint) LastDescription(rule pattern.Rule, header call.Header) (_ service.Description, found bool) {
	description, found := e.descriptions.Last(header)
	return e.offered(description, rule), found
}

// offered adds the aliases to the backend's description, and leaves out what the rules forbid.
func (e *Endpoint) offered(description service.Description, rule pattern.Rule) service.Description {
	forbidden := func(m service.Method) bool {
		v := invocation{Call: &xpc.Call{Method: e.unalias(m.Name)}, calledAs: m.Name, outermost: true}
		return !v.permittedBy(e.rule) || !v.permittedBy(rule)
	}
	description.Endpoint = e.Path
	description.Methods = slices.DeleteFunc(e.withAliases(description.Methods), forbidden)
	return description
}

// withAliases returns a copy.
func (e *Endpoint) withAliases(methods []service.Method) []service.Method {
	all := slices.DeleteFunc(slices.Clone(methods), func(m service.Method) bool { return e.Aliases[m.Name] != "" })
	for _, alias := range slices.Sorted(maps.Keys(e.Aliases)) {
		method := service.Method{Name: alias, Help: "Another name for " + e.Aliases[alias] + "."}
		if i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == e.Aliases[alias] }); i >= 0 {
			method.Signatures = methods[i].Signatures
		}
		all = append(all, method)
	}
	return all
}
