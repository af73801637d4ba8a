package endpoint

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// Safeguard gives a Reference to the calls of clients that cannot send one.
type Safeguard struct {
	Methods pattern.Set
	// From are the parameters that name a call.
	From []Selector
	// Dedupe is how long after a call has ended an identical one is its repeat. It
	// applies where From does not.
	Dedupe time.Duration
	// RetryFaults lets a call that ended in a fault be made again.
	RetryFaults bool
}

// Prepared is a call for the engine.
type Prepared struct {
	call.Record
	// Supersedes, if set, reports whether a final call has given up its Reference.
	Supersedes func(call.Record) bool
}

func (e *Endpoint) safeguardOf(a act, named string) (Safeguard, bool) {
	i := slices.IndexFunc(e.Safeguards, func(s Safeguard) bool { return a.in(s.Methods) || named != "" && s.Methods.Has(named) })
	if i < 0 {
		return Safeguard{}, false
	}
	return e.Safeguards[i], true
}

// safeguard gives a Reference to a call that has none, if a safeguard applies.
func (e *Endpoint) safeguard(p *Prepared, c *xpc.Call, named string, request Request) error {
	var guard Safeguard
	var unguarded error
	readable := e.eachAct(c, func(a act) bool {
		s, applies := e.safeguardOf(a, named)
		named = "" // an alias is of the outermost call alone
		if !applies {
			return true
		}
		// One Reference cannot stand for several calls, each with its own.
		if reference, missing := s.reference(a); a.Call == c && missing == nil {
			p.Reference = reference
			guard = Safeguard{RetryFaults: s.RetryFaults}
			return false
		} else if s.Dedupe == 0 {
			unguarded = cmp.Or(missing, fmt.Errorf("%s takes its Reference from a parameter, and so cannot be inside a multicall", a.name()))
		}
		guard = Safeguard{Dedupe: max(guard.Dedupe, s.Dedupe), RetryFaults: s.RetryFaults && a.Call == c}
		return true
	})
	switch {
	case !readable && p.Reference == "":
		return errors.New("what this call would run is not plainly named, so it cannot be kept from running twice; send a Reference header")
	case unguarded != nil:
		return fmt.Errorf("%w; send a Reference header instead (reference_from)", unguarded)
	case guard.Dedupe > 0:
		// Callers who are told apart only by the backend must not share an answer.
		p.Reference = "dedupe:" + wire.Digest(string(p.Fingerprint[:]), e.Seal(string(request.Header)+"\n"+request.Session))
	case p.Reference == "":
		return nil
	}
	p.Supersedes = func(first call.Record) bool { return guard.released(first, request.Now) }
	return nil
}

// reference names a call by its method and some of its parameters.
func (s Safeguard) reference(a act) (string, error) {
	if len(s.From) == 0 {
		return "", fmt.Errorf("%s has no parameter to take a Reference from", a.name())
	}
	parts := []string{url.PathEscape(a.name())}
	for _, selector := range s.From {
		switch v := selector.Of(a.Call).(type) {
		case xpc.Int, xpc.BigInt:
			parts = append(parts, fmt.Sprint(v))
			continue
		case xpc.String:
			if strings.TrimSpace(string(v)) != "" {
				parts = append(parts, url.QueryEscape(string(v)))
				continue
			}
		}
		return "", fmt.Errorf("%s takes its Reference from %s, which must be an integer or a string that is not blank", a.name(), selector)
	}
	reference := strings.Join(parts, ":")
	if wire.CheckReference(reference) != nil {
		reference = reference[:200] + "*" + wire.Digest(reference) // it is too long
	}
	return reference, nil
}

// released reports whether a final call's Reference is free again. Its client
// cannot choose another, so one that did not run must not keep it.
func (s Safeguard) released(first call.Record, now time.Time) bool {
	switch {
	case first.State == call.Cancelled, first.State == call.Undelivered:
		return true
	case s.Dedupe > 0 && now.Sub(first.Finished) > s.Dedupe:
		return true
	}
	return s.RetryFaults && first.Faulted
}
