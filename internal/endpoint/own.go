package endpoint

import (
	"cmp"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// PrepareOwn returns the record, less its times, of a call that the settings ask
// for. The endpoint's rules and safeguards are for callers, and do not apply.
func (e *Endpoint) PrepareOwn(c *xpc.Call) (r call.Record, err error) {
	c = &xpc.Call{Method: cmp.Or(e.Aliases[c.Method], c.Method), Params: c.Params}
	r = call.Record{Key: call.Key{Endpoint: e.Path}, Method: c.Method, Fingerprint: e.fingerprint(c), Format: call.JSON, State: call.Queued}
	r.Request, err = e.Codec.Encode(c, e.Backend.Format(), e.Style)
	return r, format.WithSetting(err)
}

// CheckView applies a client's rule to a view, which is known both as views/NAME
// and by the call that it makes.
func (e *Endpoint) CheckView(rule pattern.Rule, name string, c *xpc.Call) error {
	name = "views/" + name
	switch {
	case rule.Denies(name):
		return &ForbiddenError{"this client's rules do not allow " + name}
	case rule.Lists(name):
		return nil
	}
	return e.checkRule(rule, "this client's", c.Method, &xpc.Call{Method: cmp.Or(e.Aliases[c.Method], c.Method), Params: c.Params})
}
