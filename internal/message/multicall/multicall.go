// Package multicall reads and writes the parts of system.multicall, which carries other calls.
package multicall

import (
	"regexp"

	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/xpc"
)

// Method is the name of the call that carries others.
const Method = "system.multicall"

var laxSpellings = regexp.MustCompile(`(?i)^[\s\pC]*system\.multicall[\s\pC]*$`)

// Resembles reports whether a lax backend might take a name for [Method].
func Resembles(method string) bool { return laxSpellings.MatchString(method) }

// Entries returns what a multicall carries, unless its parameters are not one array.
func Entries(c *xpc.Call) (entries xpc.Array, ok bool) {
	if len(c.Params) != 1 {
		return nil, false
	}
	entries, ok = c.Params[0].(xpc.Array)
	return entries, ok
}

// Entry writes one of the calls to be carried.
func Entry(c *xpc.Call) xpc.Value {
	return xpc.Map{{Key: "methodName", Value: xpc.String(c.Method)}, {Key: "params", Value: xpc.Array(c.Params)}}
}

// CallOf reads an entry. It returns nil for one that has more than a name and
// parameters, since a backend might read that another way.
func CallOf(entry xpc.Value) *xpc.Call {
	members, _ := entry.(xpc.Map)
	name, hasName := members.Get("methodName").(xpc.String)
	params, hasParams := members.Get("params").(xpc.Array)
	expected := 1
	if hasParams {
		expected = 2
	}
	if !hasName || len(members) != expected {
		return nil
	}
	return &xpc.Call{Method: string(name), Params: params}
}

// Result writes one entry's response or fault, for the multicall's own response.
func Result(answer xpc.Message) xpc.Value {
	if fault, ok := answer.(*xpc.Fault); ok {
		return xpc.Map{{Key: "faultCode", Value: xpc.Int(fault.Code)}, {Key: "faultString", Value: xpc.String(fault.Text)}}
	}
	return xpc.Array{answers.ValueOrTrue(answer.(*xpc.Response))}
}
