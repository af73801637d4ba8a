package endpoint

import (
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// The References that are made here are stored, so a change to how they are made
// must still find the old ones, or an upgrade would run calls again.

// Guarded says how a guard has named a call.
type Guarded struct {
	// Fallback says why reference_from found no name, if dedupe stood in for it. It quotes no parameter.
	Fallback error
	// FormerReference is the name that dedupe gave such a call in the first release, or before its parameters' names were
	// known, or "". A call that is stored under it is this one, unless FormerEnded says that it has given the name up.
	FormerReference string
	FormerEnded     func(*call.Record) bool
}

// choice is the guard for a whole call, among those of all that it would run.
type choice struct {
	settings.Guard
	// reference is empty unless the call's parameters name it, and missing then says why they do not.
	reference string
	missing   error
}

// contentOf is what dedupe knows a call by: its fingerprint, or if its parameters have names, that of the same call by position.
func (e *Endpoint) contentOf(message format.Envelope, names paramNames, calledAs string, own call.Fingerprint) call.Fingerprint {
	if message.Named == nil {
		return own
	}
	if positional, ok := names.byPosition(calledAs, message.Named); ok {
		return e.fingerprint(positional)
	}
	return own
}

// applyGuard gives a Reference to a call that has none, if its policy has a guard.
func (e *Endpoint) applyGuard(prepared *Prepared, p policy, request Request, sent call.Payload, content call.Fingerprint) error {
	chosen, err := e.chooseGuard(p)
	if err != nil || !chosen.IsSet() {
		return err
	}
	now := prepared.Accepted
	prepared.Guard = &Guarded{Fallback: chosen.missing}
	withWindow := chosen.Guard
	if withWindow.Dedupe > 0 {
		prepared.Guard.FormerReference = e.formerDedupeReference(prepared, request.Trace, sent)
		prepared.Guard.FormerEnded = func(first *call.Record) bool { return released(withWindow, first, now) }
	}
	if chosen.reference == "" {
		prepared.Reference = e.dedupeReference(prepared, content)
		if content != prepared.Fingerprint { // it has names, which the first release did not take
			prepared.Guard.FormerReference = e.dedupeReference(prepared, prepared.Fingerprint)
		}
		prepared.Supersedes = prepared.Guard.FormerEnded
		prepared.Deduped = prepared.OrderKey != ""
		return nil
	}
	forGood := settings.Guard{RetryFaults: chosen.RetryFaults}
	prepared.Reference = chosen.reference
	prepared.Supersedes = func(first *call.Record) bool { return released(forGood, first, now) }
	return nil
}

// dedupeReference names a call by its content and its caller. That is its user, whose
// password, nonce or session may change between repeats. If no user is known, callers
// are told apart only by their credentials, and must not share an answer.
func (e *Endpoint) dedupeReference(prepared *Prepared, content call.Fingerprint) string {
	caller := "user\n" + prepared.User
	if prepared.User == "" {
		caller = "credentials\n" + string(prepared.Passed.Header()) + "\n" + prepared.Session
	}
	return "dedupe:" + wire.Digest(string(content[:]), e.HashCredentials(caller))
}

// formerDedupeReference is made of every header that the first release passed on, in
// its order, and of the call as that release read it, which was without a charset.
func (e *Endpoint) formerDedupeReference(prepared *Prepared, trace call.Header, sent call.Payload) string {
	fingerprint := prepared.Fingerprint
	if format.NeedsCharset(sent) {
		sent.Charset = ""
		fingerprint = e.fingerprintOf(sent)
	}
	header := call.Header("").With("Authorization", prepared.Passed.Authorization) + trace
	header = header.With("Cookie", prepared.Passed.Cookie)
	return "dedupe:" + wire.Digest(string(fingerprint[:]), e.HashCredentials(string(header)+"\n"+prepared.Session))
}

// chooseGuard takes a Reference from the call's parameters if it can, or else the
// longest dedupe window among all that the call would run.
func (e *Endpoint) chooseGuard(p policy) (chosen choice, _ error) {
	var unguarded error
	for _, v := range p.invocations {
		if !v.guard.IsSet() {
			continue
		}
		reference, err := e.referenceOf(v)
		if err == nil {
			return choice{Guard: v.guard, reference: reference}, nil
		}
		if v.guard.Dedupe == 0 {
			unguarded = err
		} else if len(v.guard.ReferenceFrom) > 0 {
			chosen.missing = err
		}
		chosen.Dedupe = max(chosen.Dedupe, v.guard.Dedupe)
		chosen.RetryFaults = settings.FaultCodes{} // a multicall's fault says nothing of its entries
		if v.outermost {
			chosen.RetryFaults = v.guard.RetryFaults
		}
	}
	switch {
	case p.unclear:
		return chosen, errors.New(
			"what this call would run is not plainly named, so it cannot be kept from running twice; send a Reference header")
	case unguarded != nil:
		return chosen, fmt.Errorf("%w; send a Reference header instead (reference_from)", unguarded)
	}
	return chosen, nil
}

// released reports whether a final call's Reference is free again. Its client
// cannot choose another, so one that did not run must not keep it.
func released(guard settings.Guard, first *call.Record, now time.Time) bool {
	switch {
	case first.State == call.Cancelled, first.State == call.Undelivered:
		return true
	case guard.Dedupe > 0 && now.Sub(first.Finished) > guard.Dedupe:
		return true
	}
	return first.Faulted && guard.RetryFaults.Has(first.FaultCode)
}
