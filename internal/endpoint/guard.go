package endpoint

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// The References that are made here are stored, so a change to how they are made
// must still find the old ones, or an upgrade would run calls again.

// longestWhole is how much is kept of a Reference that is too long, before its digest.
const longestWhole = 200

// applyGuard gives a Reference to a call that has none, if its policy has a guard.
func (e *Endpoint) applyGuard(prepared *Prepared, p policy) error {
	reference, guard, err := p.chooseGuard()
	if err != nil || reference == "" && guard.Dedupe == 0 {
		return err
	}
	if reference == "" {
		// Callers who are told apart only by the backend must not share an answer.
		caller := e.HashCredentials(string(prepared.Request.Header) + "\n" + prepared.Session)
		reference = "dedupe:" + wire.Digest(string(prepared.Fingerprint[:]), caller)
	}
	now := prepared.Accepted
	prepared.Reference = reference
	prepared.Supersedes = func(first call.Record) bool { return released(guard, first, now) }
	return nil
}

// chooseGuard returns a Reference from the call's parameters if it can, or else a
// guard with the longest dedupe window among all that the call would run.
func (p policy) chooseGuard() (reference string, guard settings.Guard, _ error) {
	var unguarded error
	for _, v := range p.invocations {
		if !v.guard.IsSet() {
			continue
		}
		reference, err := v.reference()
		if err == nil {
			return reference, settings.Guard{RetryFaults: v.guard.RetryFaults}, nil
		}
		if v.guard.Dedupe == 0 {
			unguarded = err
		}
		guard.Dedupe = max(guard.Dedupe, v.guard.Dedupe)
		guard.RetryFaults = v.guard.RetryFaults && v.outermost
	}
	switch {
	case p.unclear:
		return "", guard, errors.New(
			"what this call would run is not plainly named, so it cannot be kept from running twice; send a Reference header")
	case unguarded != nil:
		return "", guard, fmt.Errorf("%w; send a Reference header instead (reference_from)", unguarded)
	}
	return "", guard, nil
}

// reference names a call by its method and some of its parameters.
func (v invocation) reference() (string, error) {
	if len(v.guard.ReferenceFrom) == 0 {
		return "", fmt.Errorf("%s has no parameter to take a Reference from", v.name())
	}
	parts := []string{url.PathEscape(v.name())}
	for _, selector := range v.guard.ReferenceFrom {
		part := referencePart(valueAt(selector, v.Call))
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

// referencePart returns "" for a value that cannot name a call.
func referencePart(value xpc.Value) string {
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

// valueAt returns the value that a selector names, or nil if the call has none there.
func valueAt(selector settings.Selector, c *xpc.Call) xpc.Value {
	var value xpc.Value = xpc.Array(c.Params)
	for _, step := range selector.Steps {
		switch step := step.(type) {
		case string:
			members, _ := value.(xpc.Map)
			value = members.Get(step)
		case int:
			elements, _ := value.(xpc.Array)
			if step >= len(elements) {
				return nil
			}
			value = elements[step]
		}
	}
	return value
}

// released reports whether a final call's Reference is free again. Its client
// cannot choose another, so one that did not run must not keep it.
func released(guard settings.Guard, first call.Record, now time.Time) bool {
	switch {
	case first.State == call.Cancelled, first.State == call.Undelivered:
		return true
	case guard.Dedupe > 0 && now.Sub(first.Finished) > guard.Dedupe:
		return true
	}
	return guard.RetryFaults && first.Faulted
}
