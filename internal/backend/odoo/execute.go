package odoo

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

// These are also what keeps a name from changing the request's path.
var (
	modelName  = regexp.MustCompile(`^\w+(\.\w+)*$`)
	methodName = regexp.MustCompile(`^\w+$`)
)

// modelCall is what execute and execute_kw carry, after a database, a user's id and a password.
type modelCall struct {
	model, method string
	args          xpc.Array
	keywords      xpc.Map
}

func readModelCall(c *xpc.Call) (m modelCall, ok bool) {
	const argsAt = 5
	if len(c.Params) < argsAt {
		return m, false
	}
	model, _ := c.Params[3].(xpc.String)
	method, _ := c.Params[4].(xpc.String)
	m = modelCall{model: string(model), method: string(method), args: c.Params[argsAt:]}
	if c.Method == "execute" {
		return m, true
	}
	given := m.args
	if len(given) == 2 && !isFalsy(given[1]) {
		m.keywords, ok = given[1].(xpc.Map)
		if !ok {
			return m, false
		}
	}
	if len(given) != 1 && len(given) != 2 {
		return m, false
	}
	m.args, ok = given[0].(xpc.Array)
	return m, ok
}

// isFalsy is true of what clients send in place of an empty map. PHP's is an empty array.
func isFalsy(value xpc.Value) bool {
	return xpc.Equal(value, xpc.Nil{}) || xpc.Equal(value, xpc.Bool(false)) || xpc.Equal(value, xpc.Array{})
}

func (s session) execute(ctx context.Context, c *xpc.Call) call.Outcome {
	m, ok := readModelCall(c)
	switch {
	case !ok:
		return fault(dialect.OdooFailure, "TypeError: %s takes a database, a user's id, an API key, "+
			"a model, a method and its arguments", c.Method)
	case !s.signIn(c.Params):
		return accessDenied()
	case !modelName.MatchString(m.model):
		return noSuchModel(m.model)
	case !methodName.MatchString(m.method):
		return fault(dialect.OdooFailure, "AttributeError: The method '%s.%s' does not exist", m.model, m.method)
	}
	sig, instead := s.signatureOf(ctx, m)
	if instead != nil {
		return *instead
	}
	arguments, err := sig.bind(m)
	if err != nil {
		return fault(dialect.OdooFailure, "TypeError: %s.%s() %v", m.model, m.method, err)
	}
	if m.method == "create" && len(sig.names) > 0 {
		if _, isOneRecord := arguments.Get(sig.names[0]).(xpc.Map); isOneRecord {
			return s.run(ctx, m.model, m.method, arguments, onlyID)
		}
	}
	return s.run(ctx, m.model, m.method, arguments, nil)
}

// onlyID is for a create of one record. JSON-2 gives a list of ids even then.
func onlyID(created xpc.Value) (xpc.Value, error) {
	if ids, _ := created.(xpc.Array); len(ids) == 1 {
		return ids[0], nil
	}
	return created, nil
}

// bind gives every argument its name, since JSON-2 takes none by position.
func (sig signature) bind(m modelCall) (xpc.Map, error) {
	args := m.args
	arguments := xpc.Map{}
	if sig.takesIDs {
		if len(args) == 0 { // JSON-2 would run it on no records, and report success
			return nil, errors.New("takes the records' ids as its first argument")
		}
		ids := args[0]
		if _, isOne := ids.(xpc.Int); isOne {
			ids = xpc.Array{ids}
		}
		arguments = append(arguments, xpc.Member{Key: "ids", Value: ids})
		args = args[1:]
	}
	if len(args) > len(sig.names) {
		return nil, fmt.Errorf("takes %d arguments by position, and was given %d", len(sig.names), len(args))
	}
	for i, arg := range args {
		if name := sig.names[i]; name == "ids" || name == "context" {
			return nil, fmt.Errorf("has an argument called %s, which JSON-2 keeps for itself", name)
		}
		arguments = append(arguments, xpc.Member{Key: sig.names[i], Value: arg})
	}
	byPosition := slices.Clip(arguments)
	for _, keyword := range m.keywords {
		switch {
		case byPosition.Get(keyword.Key) != nil:
			return nil, fmt.Errorf("got multiple values for argument '%s'", keyword.Key)
		case keyword.Key != "context" || !isFalsy(keyword.Value):
			arguments = append(arguments, keyword)
		}
	}
	return arguments, nil
}

// signatureOf returns, in place of a signature, the outcome of a call that cannot be sent.
func (s session) signatureOf(ctx context.Context, m modelCall) (signature, *call.Outcome) {
	for _, listed := range s.listed {
		if listed.operations.Has(m.model + "." + m.method) {
			return listed.signature, nil
		}
	}
	documented, instead := s.documentation(ctx, m.model)
	if instead != nil {
		return signature{}, instead
	}
	if sig, found := documented[m.method]; found {
		return sig, nil
	}
	if sig, found := coreSignatures[m.method]; found {
		return sig, nil
	}
	// Odoo refuses ids, before it runs anything, for a method that takes none. So to try them is safe.
	if len(m.args) == 0 || len(m.args) == 1 && areIDs(m.args[0]) {
		return signature{takesIDs: len(m.args) == 1}, nil
	}
	outcome := rest.NotSent("the names of its arguments are not known, and JSON-2 takes none by position", fmt.Errorf(
		"/doc-bearer does not describe %s.%s to this key: send keywords, or list params in an [[endpoint.method]]",
		m.model, m.method))
	return signature{}, &outcome
}

func areIDs(value xpc.Value) bool {
	ids, isList := value.(xpc.Array)
	if !isList {
		ids = xpc.Array{value}
	}
	isNoID := func(id xpc.Value) bool {
		n, _ := id.(xpc.Int)
		return n <= 0
	}
	return len(ids) > 0 && !slices.ContainsFunc(ids, isNoID)
}
