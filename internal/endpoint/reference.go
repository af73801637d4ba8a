package endpoint

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// longestWhole is how much is kept of a Reference that is too long, before its digest.
const longestWhole = 200

// referenceOf names a call by its method and some of its parameters. Like all
// References it is stored, so its spelling may not change.
func (e *Endpoint) referenceOf(v invocation) (string, error) {
	if len(v.guard.ReferenceFrom) == 0 {
		return "", fmt.Errorf("%s has no parameter to take a Reference from", v.name())
	}
	parts := []string{url.PathEscape(v.name())}
	for _, selector := range v.guard.ReferenceFrom {
		part := referencePart(selector, v.Call)
		if part == "" && e.dialect.Records != nil {
			part = referencePart(selector, e.dialect.Records(v.Call)...)
		}
		if part == "" {
			return "", fmt.Errorf("%s takes its Reference from %s, which must be an integer or a string that is not blank",
				v.name(), selector)
		}
		parts = append(parts, part)
	}
	// One Reference cannot stand for several calls, each with its own.
	if !v.outermost {
		return "", fmt.Errorf("%s takes its Reference from a parameter, and so cannot be inside a multicall", v.name())
	}
	reference := strings.Join(parts, ":")
	if wire.CheckReference(reference) != nil {
		reference = reference[:longestWhole] + "*" + wire.Digest(reference)
	}
	return reference, nil
}

// referencePart joins all that a selector finds in some calls. It returns "" if any
// of that cannot name a call. The values are sorted, so that the same records in
// another order are not taken for a new call.
func referencePart(selector settings.Selector, calls ...*xpc.Call) string {
	var names []string
	for _, c := range calls {
		for _, value := range valuesAt(selector.Steps, xpc.Array(c.Params), nil) {
			names = append(names, nameOf(value))
		}
	}
	if slices.Contains(names, "") {
		return ""
	}
	slices.Sort(names)
	return strings.Join(names, ",")
}

// nameOf returns "" for a value that cannot name a call.
func nameOf(value xpc.Value) string {
	switch value := value.(type) {
	case xpc.Int, xpc.BigInt:
		return fmt.Sprint(value)
	case xpc.String:
		if strings.TrimSpace(string(value)) != "" {
			return url.QueryEscape(string(value))
		}
	}
	return ""
}

// valuesAt appends to found the values that steps lead to, with nil for each that is
// not there. [*] takes a value that is not an array for an array of one, since many
// servers take either.
func valuesAt(steps []any, value xpc.Value, found []xpc.Value) []xpc.Value {
	if len(steps) == 0 || value == nil {
		return append(found, value)
	}
	elements, isArray := value.(xpc.Array)
	switch step := steps[0].(type) {
	case string:
		members, _ := value.(xpc.Map)
		return valuesAt(steps[1:], members.Get(step), found)
	case int:
		if step >= len(elements) {
			return append(found, nil)
		}
		return valuesAt(steps[1:], elements[step], found)
	}
	if !isArray {
		return valuesAt(steps[1:], value, found)
	}
	for _, element := range elements {
		found = valuesAt(steps[1:], element, found)
	}
	return found
}
