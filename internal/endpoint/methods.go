package endpoint

import (
	"bytes"
	"cmp"
	"regexp"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/xpc"
)

const multicall = "system.multicall"

// ForbiddenError says that a rule does not permit a call.
type ForbiddenError struct{ Cause string }

func (f *ForbiddenError) Error() string { return f.Cause }

// act is a call as rules see it: by its method, and by its operation where the
// dialect has those.
type act struct {
	*xpc.Call
	operation string
}

func (a act) name() string { return cmp.Or(a.operation, a.Method) }

func (a act) in(set pattern.Set) bool {
	return set.Has(a.Method) || a.operation != "" && set.Has(a.operation)
}

// permittedBy needs no allowance for system.multicall itself, which only carries others.
func (a act) permittedBy(rule pattern.Rule) bool {
	if rule.Denies(a.Method) || a.operation != "" && rule.Denies(a.operation) {
		return false
	}
	return a.Method == multicall || rule.Permits(a.Method) || a.operation != "" && rule.Permits(a.operation)
}

// eachAct reports whether visit holds for a call and, inside system.multicall at
// any depth, for each of those. It is false for a call that it cannot read, since
// a backend might read it after all.
func (e *Endpoint) eachAct(c *xpc.Call, visit func(act) bool) bool {
	a := act{Call: c}
	readable := true
	if e.Operation != nil {
		a.operation, readable = e.Operation(c)
	}
	if !readable || !visit(a) {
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
		if inner := backend.InnerCall(entry); inner == nil || !e.eachAct(inner, visit) {
			return false
		}
	}
	return ok
}

// isMulticall matches the spellings that a lax backend might take for it.
var isMulticall = regexp.MustCompile(`(?i)^[\s\pC]*system\.multicall[\s\pC]*$`)

// isIdempotent reports whether all that a call would run is harmless to repeat.
func (e *Endpoint) isIdempotent(c *xpc.Call) bool {
	return !e.Idempotent.Empty() && e.eachAct(c, func(a act) bool { return a.Method == multicall || a.in(e.Idempotent) })
}

// checkRule applies a rule to a call that its caller knew by the name named.
func (e *Endpoint) checkRule(rule pattern.Rule, whose, named string, c *xpc.Call) error {
	refused := ""
	permitted := func(a act) bool {
		if !a.permittedBy(rule) || a.Call == c && rule.Denies(named) {
			refused = excerpt.Quote(a.name())
		}
		return refused == ""
	}
	switch {
	case rule.Open() || e.eachAct(c, permitted):
		return nil
	case refused == "":
		return &ForbiddenError{"this call cannot be checked against " + whose + " rules: what it would run is not plainly named"}
	}
	return &ForbiddenError{whose + " rules do not allow the method " + refused}
}

var plainStart = regexp.MustCompile(`^\s*(<\?xml\s+version=['"]1\.0['"](\s+encoding=['"](?i:utf-?8|us-ascii|iso-8859-1)['"])?\s*\?>)?\s*<methodCall>\s*<methodName>[\w.:/-]+</methodName>`)

// namesOneMethod reports whether an XML-RPC call is so plain that no parser,
// however lax, could find another method in it. Any other call on which a rule
// has passed judgement is sent as we read it, and not as it came.
func (e *Endpoint) namesOneMethod(body []byte, c *xpc.Call) bool {
	start := plainStart.Find(body)
	return start != nil && c.Method != multicall && e.Operation == nil && !bytes.Contains(bytes.ToLower(body[len(start):]), []byte("methodname"))
}
