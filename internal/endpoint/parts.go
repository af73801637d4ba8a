package endpoint

import (
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// Unreadable is the name of a [Part] that cannot be read, and of all that follow it.
const Unreadable = "(unreadable)"

// Part is a call inside a multicall, named as usage counts it.
type Part struct{ Name, Account string }

// identify notes in a record what a call would run and who asks, and returns what the call carries.
func (e *Endpoint) identify(r *call.Record, c *xpc.Call, request Request) (parts []Part) {
	r.Endpoint = e.Path
	r.Method = c.Method
	r.Accepted = request.Now
	if r.User == "" {
		r.User = e.User(request.Passed.Authorization)
	}
	if e.dialect.Operation != nil {
		operation, _ := e.dialect.Operation(c)
		r.Operation = shortName(operation)
		r.Account = e.accountOf(c)
	}
	if c.Method != multicall.Method {
		return nil
	}
	var p policy
	isClear := e.listInvocations(&p, invocation{Call: c})
	for _, v := range p.invocations {
		if v.Method != multicall.Method {
			parts = append(parts, Part{shortName(v.name()), e.accountOf(v.Call)})
		}
	}
	if !isClear {
		parts = append(parts, Part{Name: Unreadable})
	}
	return parts
}

func (e *Endpoint) accountOf(c *xpc.Call) string {
	if e.dialect.Account == nil {
		return ""
	}
	return e.dialect.Account(c)
}

// shortName bounds a name that was read from parameters, and keeps no more of the request than that.
func shortName(name string) string {
	return strings.Clone(strings.ToValidUTF8(name[:min(len(name), maxMethod)], ""))
}
