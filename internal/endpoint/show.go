package endpoint

import (
	"errors"
	"regexp"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// masked stands in for a secret, whatever its type and length.
const masked = xpc.String("********")

var (
	// secretName fits password, http-passwd, api_key and accessToken, but not keywords or passenger.
	secretName = regexp.MustCompile(
		`(?i:passw|passphrase|secret|token|credential|authorization|cookie)|(?i:keys?|pass|pwd)($|[^a-z])`)
	// passwordInURL also fits one that has no scheme, as a proxy's often has not.
	passwordInURL = regexp.MustCompile(`((?:^|://)[^\s/:@]*:)[^\s/]+@`)
	// label starts a string such as a header, or aria2's token.
	label = regexp.MustCompile(`^[\w-]+: ?`)
)

// Show writes a stored request in the JSON form, with its secrets masked, and without the headers that were passed.
func (e *Endpoint) Show(request call.Payload) ([]byte, error) {
	message, err := e.readStored(format.Stored().Relaying(), request)
	c := message.Call()
	switch {
	case errors.Is(err, format.ErrNamedParams):
		e.maskNamed(c, message.Named)
	case err != nil:
		return nil, err
	default:
		e.maskCall(c)
	}
	maskByName(xpc.Array(c.Params))
	shown, err := format.Stored().Encode(c, format.Own, call.Style{})
	return shown.Body, err
}

// maskNamed gives a call its named parameters as one map. Secrets are listed by
// position, so if the call may have any, every value is masked.
func (e *Endpoint) maskNamed(c *xpc.Call, named xpc.Map) {
	c.Params = []xpc.Value{named}
	selectors, ok := e.secretsOf(c)
	if ok && len(selectors) == 0 && e.dialect.Secrets == nil && !multicall.Resembles(c.Method) {
		return
	}
	for i := range named {
		named[i].Value = masked
	}
}

// maskCall masks, in place, what the dialect and the method's settings call secret.
// Where it cannot tell what a call would run, it masks all the parameters.
func (e *Endpoint) maskCall(c *xpc.Call) {
	if multicall.Resembles(c.Method) {
		e.maskMulticall(c)
		return
	}
	selectors, ok := e.secretsOf(c)
	if !ok {
		maskAll(c.Params)
		return
	}
	// Records share their members with the call, so to mask those is to mask it.
	var records []*xpc.Call
	if e.dialect.Records != nil {
		records = e.dialect.Records(c)
	}
	if e.dialect.Secrets != nil {
		for _, position := range e.dialect.Secrets(c) {
			maskAt([]any{position}, xpc.Array(c.Params))
		}
	}
	for _, shape := range append(records, c) {
		for _, selector := range selectors {
			maskAt(selector.Steps, xpc.Array(shape.Params))
		}
	}
}

func (e *Endpoint) maskMulticall(c *xpc.Call) {
	entries, ok := multicall.Entries(c)
	if !ok {
		maskAll(c.Params)
		return
	}
	for i, entry := range entries {
		if inner := multicall.CallOf(entry); inner != nil {
			e.maskCall(inner)
		} else {
			entries[i] = masked
		}
	}
}

// secretsOf returns a call's secrets under each of its names, since a stored call does
// not say which alias it came by. It returns !ok if the dialect cannot name the call.
func (e *Endpoint) secretsOf(c *xpc.Call) (selectors []settings.Selector, ok bool) {
	v := invocation{Call: c}
	if e.dialect.Operation != nil {
		v.operation, ok = e.dialect.Operation(c)
		if !ok {
			return nil, false
		}
	}
	selectors = append(selectors, e.withMethodSettings(v).secrets...)
	for alias, method := range e.Aliases {
		if method == c.Method {
			v.calledAs = alias
			selectors = append(selectors, e.withMethodSettings(v).secrets...)
		}
	}
	return selectors, true
}

func maskAll(values []xpc.Value) {
	for i := range values {
		values[i] = masked
	}
}

// maskAt masks the values that valuesAt would find. It changes arrays and maps in place, and returns the value.
func maskAt(steps []any, value xpc.Value) xpc.Value {
	if len(steps) == 0 {
		return masked
	}
	elements, isArray := value.(xpc.Array)
	switch step := steps[0].(type) {
	case string:
		members, _ := value.(xpc.Map)
		for i, member := range members {
			if member.Key == step {
				members[i].Value = maskAt(steps[1:], member.Value)
			}
		}
	case int:
		if step < len(elements) {
			elements[step] = maskAt(steps[1:], elements[step])
		}
	default:
		if !isArray {
			return maskAt(steps[1:], value)
		}
		for i, element := range elements {
			elements[i] = maskAt(steps[1:], element)
		}
	}
	return value
}

// maskByName masks, at any depth, the members and the strings that are named like a secret, and the passwords
// in URLs. It turns a scalar that only the backend can read into its text, which JSON can carry.
func maskByName(value xpc.Value) xpc.Value {
	switch value := value.(type) {
	case xpc.Array:
		for i, element := range value {
			value[i] = maskByName(element)
		}
	case xpc.Map:
		for i, member := range value {
			if secretName.MatchString(member.Key) {
				value[i].Value = masked
			} else {
				value[i].Value = maskByName(member.Value)
			}
		}
	case xpc.String:
		if name := label.FindString(string(value)); secretName.MatchString(name) {
			return xpc.String(name) + masked
		}
		return xpc.String(passwordInURL.ReplaceAllString(string(value), "${1}"+string(masked)+"@"))
	case format.Odd:
		return maskByName(xpc.String(value.AsWritten()[1]))
	}
	return value
}
