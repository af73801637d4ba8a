package endpoint

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// The statuses of a backend's refusal that matter to a lookup.
const (
	statusUnauthorized     = 401
	statusNotFound         = 404
	statusMethodNotAllowed = 405
)

// Expression computes a value from a call. Its error may quote the variables.
type Expression func(variables map[string]xpc.Value) (xpc.Value, error)

// Lookup is one question to the backend about a lost call, and what it showed.
type Lookup struct {
	call.Finding
	// Asked and Answer are nil if it did not get that far.
	Asked  *xpc.Call
	Answer xpc.Message
	// Outcome is the backend's, if the question was sent.
	Outcome *call.Outcome
	// Err has more than the Finding's Detail, and may quote parameters.
	Err error
}

// isPresumedRefusal reports whether a reply was taken for a refusal only because its address has not
// answered yet, as after each restart. A call that can be verified need not rest on that.
func (e *Endpoint) isPresumedRefusal(outcome call.Outcome) bool {
	isWrongAddress := outcome.Status == statusNotFound || outcome.Status == statusMethodNotAllowed
	isProven := outcome.Conclusive || slices.Contains(e.RefuseOn, outcome.Status)
	return outcome.Verdict == call.Refused && isWrongAddress && !isProven
}

// Verify is the engine's way to ask about a lost call. The Outcome is nil if nothing was sent.
func (e *Endpoint) Verify(ctx context.Context, d call.Delivery) (call.Finding, *call.Outcome) {
	lookup := e.LookUp(ctx, d)
	return lookup.Finding, lookup.Outcome
}

// LookUp sends the lookup of a call's verify table, with the call's own credentials, and never the call itself.
func (e *Endpoint) LookUp(ctx context.Context, d call.Delivery) (lookup Lookup) {
	message, err := e.readStored(format.Stored(), d.Request)
	if err != nil {
		return hopeless("the stored call cannot be read", err)
	}
	// Another backend may have other data, so its not finding the call would prove nothing.
	to := e.sender(d.Backend)
	if to == nil {
		return hopeless("the backend that it was last sent to is no longer in the settings", nil)
	}
	if sentAs := d.Loss.Destination.Identity; sentAs != "" && sentAs != to.identity {
		// Another node, or a later reload, may have the old ones.
		return unclear("the gateway's own credentials, headers or query for its backend have changed since it was sent", nil)
	}
	lost := message.Call()
	p := e.policyWithVerify(lost)
	table := p.verify
	if !table.IsSet() {
		return hopeless("its method has no verify table", nil)
	}
	// A key that is blank, say, would find other calls' records.
	if outermost := p.invocations[0]; len(outermost.guard.ReferenceFrom) > 0 {
		if _, err := e.referenceOf(outermost); err != nil {
			return hopeless("it has no key of its own: "+err.Error(), nil)
		}
	}
	variables := map[string]xpc.Value{
		"method":    xpc.String(lost.Method),
		"params":    xpc.Array(lost.Params),
		"reference": xpc.String(d.Reference),
		"user":      xpc.String(d.User),
	}

	// These depend only on the call, so a later lookup would fail in the same way.
	params, err := e.expressions[table.Params](variables)
	list, isList := params.(xpc.Array)
	if !isList {
		return hopeless("verify.params cannot be worked out for this call", cmp.Or(err, errors.New("it must give a list")))
	}
	asked := &xpc.Call{Method: e.unalias(table.Method), Params: list}
	if asked.Method == lost.Method && xpc.Equal(params, xpc.Array(lost.Params)) {
		return hopeless("its lookup would be the call itself", nil)
	}
	request, err := to.writeOwn(asked)
	if err != nil {
		return hopeless("its lookup cannot be put into the backend's format", err)
	}

	request.Header = d.Request.Header
	d.Request = request
	d.Method = asked.Method
	d.Reference = ""
	d.UpstreamReference = rand.Text() // or a backend that keeps References would repeat an old answer
	d.LostAttempts = 0
	outcome := to.deliver(ctx, d)

	lookup = e.judgeLookup(table, variables, outcome)
	if doubt := doubtOfAbsence(d.Loss, outcome); lookup.Evidence == call.Absent && doubt != "" {
		lookup.Finding = call.Finding{Detail: doubt}
	}
	lookup.Asked = asked
	lookup.Outcome = &outcome
	lookup.Quiet = table.Quiet
	lookup.Then = decisions[table.Then]
	return lookup
}

// doubtOfAbsence says why a call may have run although a lookup did not find it, or returns "".
func doubtOfAbsence(loss call.Loss, lookup call.Outcome) string {
	switch {
	case loss.Scattered:
		return "it is not where it was last sent, but an earlier attempt went elsewhere"
	case loss.Destination.Address == "" && (loss.Destination.Listed || lookup.Elsewhere):
		return "one address does not have it, and which of several it went to was not recorded"
	case lookup.Elsewhere:
		return "another address does not have it, and the one that it went to cannot be asked"
	}
	return ""
}

var decisions = map[string]call.Decision{settings.ThenRerun: call.VerifiedRerun, settings.ThenRelease: call.VerifiedReleased}

func unclear(detail string, err error) Lookup {
	return Lookup{Finding: call.Finding{Detail: detail}, Err: err}
}

func hopeless(detail string, err error) Lookup {
	lookup := unclear(detail, err)
	lookup.Hopeless = true
	return lookup
}

// judgeLookup reads the backend's answer. Only a response that passes exactly one of the tests proves anything.
func (e *Endpoint) judgeLookup(table settings.Verify, variables map[string]xpc.Value, outcome call.Outcome) Lookup {
	if outcome.Verdict == call.Refused && outcome.Status == statusUnauthorized {
		// Its caller may have logged out. No later lookup has other credentials, so a person is needed now.
		return hopeless("the backend did not accept the call's credentials for the lookup (HTTP 401)", nil)
	}
	if outcome.Verdict != call.Answered {
		return unclear("the lookup failed: "+cmp.Or(outcome.Cause, "it timed out"), nil)
	}
	answer := answers.Read(outcome.Result, outcome.Cause).Message
	var lookup Lookup
	switch answer := answer.(type) {
	case *xpc.Fault:
		lookup = unclear(fmt.Sprint("the lookup gave the fault ", answer.Code), errors.New(answer.Text))
	case *xpc.Response:
		variables["response"] = answer.Value
		lookup = e.applyTests(table, variables)
	}
	lookup.Answer = answer
	return lookup
}

func (e *Endpoint) applyTests(table settings.Verify, variables map[string]xpc.Value) Lookup {
	ran, err := e.test(table.Ran, variables)
	if err != nil {
		return unclear("verify.ran cannot be worked out for the lookup's response", err)
	}
	absent, err := e.test(table.Absent, variables)
	switch {
	case err != nil:
		return unclear("verify.absent cannot be worked out for the lookup's response", err)
	case ran && absent:
		return unclear("the lookup's response fits both verify.ran and verify.absent", nil)
	case absent:
		return Lookup{Finding: call.Finding{Evidence: call.Absent}}
	case !ran:
		return unclear("the lookup's response fits neither verify.ran nor verify.absent", nil)
	}

	value, err := e.expressions[table.Result](variables)
	if err != nil {
		return unclear("verify.result cannot be worked out for the lookup's response", err)
	}
	result, err := format.Stored().Encode(&xpc.Response{Value: value}, format.Own, call.Style{})
	if err != nil {
		return unclear("verify.result cannot be written", err)
	}
	return Lookup{Finding: call.Finding{Evidence: call.Ran, Result: result}}
}

// test is false of an expression that the settings leave out.
func (e *Endpoint) test(source string, variables map[string]xpc.Value) (bool, error) {
	if source == "" {
		return false, nil
	}
	value, err := e.expressions[source](variables)
	result, isBool := value.(xpc.Bool)
	if !isBool {
		return false, cmp.Or(err, errors.New("it must give true or false"))
	}
	return bool(result), nil
}

// policyWithVerify finds a stored call's table in the settings as they are now. The call has
// the backend's name for its method, and a table may have only an alias.
func (e *Endpoint) policyWithVerify(c *xpc.Call) policy {
	for _, name := range e.namesOf(c.Method) {
		if p := e.policyFor(c, name, pattern.Rule{}); p.verify.IsSet() {
			return p
		}
	}
	return policy{}
}

// namesOf lists the backend's name for a method, and then its aliases.
func (e *Endpoint) namesOf(method string) []string {
	names := []string{method}
	for _, alias := range slices.Sorted(maps.Keys(e.Aliases)) {
		if e.Aliases[alias] == method {
			names = append(names, alias)
		}
	}
	return names
}

// VerifyWindow is how long to look for a lost call of a method, or 0 if no verify table can
// apply. Where the dialect names a call by its parameters, any table might.
func (e *Endpoint) VerifyWindow(method string) (window time.Duration) {
	names := e.namesOf(method)
	for _, table := range e.tables {
		if e.dialect.Operation != nil || slices.ContainsFunc(names, table.names.Has) {
			window = max(window, table.Verify.Window())
		}
	}
	return window
}
