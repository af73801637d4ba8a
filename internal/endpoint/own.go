package endpoint

import (
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// PrepareOwn returns the record, less its times, of a call that the settings ask
// for. The endpoint's rules and guards are for callers, and do not apply.
func (e *Endpoint) PrepareOwn(c *xpc.Call) (call.Record, error) {
	message := format.Envelope{Message: &xpc.Call{Method: e.unalias(c.Method), Params: c.Params}}
	policy := e.policyFor(message.Call(), c.Method, pattern.Rule{})
	backend, writer := e.chooseBackend(policy)
	request, err := writer.writeOwn(message.Call())
	r := call.Record{
		Key:         call.Key{Endpoint: e.Path},
		Method:      message.Call().Method,
		Fingerprint: e.fingerprint(message),
		Format:      format.Own,
		State:       call.Queued,
		Internal:    true,
		Destination: call.Destination{Backend: backend},
		Class:       policy.class,
		Request:     request,
	}
	return r, format.WithSetting(err)
}

// CheckView applies a client's rule to a view, which is known both as views/NAME
// and by the call that it makes.
func (e *Endpoint) CheckView(rule pattern.Rule, view string, c *xpc.Call) error {
	switch name := "views/" + view; {
	case rule.Denies(name):
		return &ForbiddenError{"this client's rules do not allow " + name}
	case rule.Lists(name):
		return nil
	}
	unaliased := &xpc.Call{Method: e.unalias(c.Method), Params: c.Params}
	return e.policyFor(unaliased, c.Method, rule).check(rule, "this client's")
}
