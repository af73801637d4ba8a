package endpoint

import (
	"bytes"
	"regexp"

	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/pattern"
	"github.com/srgpd/srgpd/xpc"
)

const multicall = "system.multicall"

// ForbiddenError says that a rule does not permit a call.
type ForbiddenError struct{ Cause string }

func (f *ForbiddenError) Error() string { return f.Cause }

// eachMethod reports whether visit holds for a call's method and, inside
// system.multicall at any depth, for each of those. It is false for a multicall
// that it cannot read, since a backend might read it after all.
func eachMethod(c *xpc.Call, visit func(method string) bool) bool {
	if !visit(c.Method) {
		return false
	}
	if c.Method != multicall {
		return !isMulticall.MatchString(c.Method)
	}
	if len(c.Params) != 1 {
		return false
	}
	entries, ok := c.Params[0].(xpc.Array)
	for _, entry := range entries {
		if inner := innerCall(entry); inner == nil || !eachMethod(inner, visit) {
			return false
		}
	}
	return ok
}

// isMulticall matches the spellings that a lax backend might take for it.
var isMulticall = regexp.MustCompile(`(?i)^[\s\pC]*system\.multicall[\s\pC]*$`)

// innerCall reads an entry of a multicall, or returns nil.
func innerCall(entry xpc.Value) *xpc.Call {
	members, _ := entry.(xpc.Map)
	name, named := members.Get("methodName").(xpc.String)
	params, listed := members.Get("params").(xpc.Array)
	if !named || listed && len(members) != 2 || !listed && len(members) != 1 {
		return nil
	}
	return &xpc.Call{Method: string(name), Params: params}
}

// runsOnly reports whether every method that a call would run is in a set.
func runsOnly(c *xpc.Call, set pattern.Set) bool {
	return !set.Empty() && eachMethod(c, func(method string) bool { return method == multicall || set.Has(method) })
}

// permits needs no allowance for system.multicall itself, which only carries others.
func permits(rule pattern.Rule, method string) bool {
	return rule.Permits(method) || method == multicall && !rule.Denies(method)
}

// checkRule applies a rule to a call that its caller knew by the name named.
func checkRule(rule pattern.Rule, whose string, named string, c *xpc.Call) error {
	last := named
	if rule.Open() || !rule.Denies(named) && eachMethod(c, func(method string) bool { last = method; return permits(rule, method) }) {
		return nil
	}
	if permits(rule, last) {
		return &ForbiddenError{"this multicall cannot be checked against " + whose + " rules: it must be one array of maps, each with a methodName and params"}
	}
	return &ForbiddenError{whose + " rules do not allow the method " + excerpt.Quote(last)}
}

var plainStart = regexp.MustCompile(`^\s*(<\?xml\s+version=['"]1\.0['"](\s+encoding=['"](?i:utf-?8|us-ascii|iso-8859-1)['"])?\s*\?>)?\s*<methodCall>\s*<methodName>[\w.:/-]+</methodName>`)

// namesOneMethod reports whether an XML-RPC call is so plain that no parser,
// however lax, could find another method in it. Any other call on which a rule
// has passed judgement is sent as we read it, and not as it came.
func namesOneMethod(body []byte, c *xpc.Call) bool {
	start := plainStart.Find(body)
	return start != nil && c.Method != multicall && !bytes.Contains(bytes.ToLower(body[len(start):]), []byte("methodname"))
}
