package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/failpoint"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Options says how long a caller waits for a call to end.
type Options struct {
	Wait time.Duration
	// Hold is for a caller that cannot poll. It waits for as long as the call
	// takes, unless the backend is down once Wait has passed: then the call is
	// withdrawn.
	Hold bool
	// Quiet keeps a call of the gateway's own, which is never stored, out of the log.
	Quiet bool
	// Supersedes, if set, is asked about a final call that has the Reference. If it
	// says so, that call is forgotten, and this one is new.
	Supersedes func(call.Record) bool
}

// Submit takes a Queued record, or joins the call that has its Reference. It
// returns the record as it stands when it is final or the caller's patience ends;
// one that is not final is on disk, and has a Reference. If ctx ends, the call
// goes on. After an [*Unavailable], [ErrMismatch] or [call.ErrNoSession], this
// Submit has run nothing.
func (e *Engine) Submit(ctx context.Context, r call.Record, p Options) (call.Record, error) {
	r.Provisional = p.Hold
	if r.Reference == "" {
		if (p.Hold || p.Wait > 0) && !r.Due.After(r.Accepted) {
			return e.runUnstored(ctx, r, p)
		}
		r.Reference = newReference()
	}

	if p.Supersedes != nil {
		if err := e.supersede(ctx, r.Key, p.Supersedes); err != nil {
			return call.Record{}, err
		}
	}
	w := e.watchers.add(r.Key)
	defer e.watchers.remove(w)
	stored := call.Record{}
	err := store.ErrNotFound
	if !e.admitsUnasked(r) {
		stored, err = e.store.Get(ctx, r.Key)
	}
	if errors.Is(err, store.ErrNotFound) {
		stored, err = e.admit(r, p.Hold)
	} else {
		err = e.explain(err)
	}
	switch {
	case err != nil:
		return call.Record{}, err
	case stored.Fingerprint != r.Fingerprint:
		return stored, ErrMismatch
	}
	return e.await(ctx, w, stored, p)
}

// supersede names the call that it forgets, so that of several repeats which
// race, none forgets the call that another has just made.
func (e *Engine) supersede(ctx context.Context, key call.Key, supersedes func(call.Record) bool) error {
	first, err := e.store.Get(ctx, key)
	if err == nil && first.State.Final() && supersedes(first) {
		_, err = e.store.Update(ctx, key, call.Forget(first.Accepted))
	}
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, call.ErrConflict) {
		return nil
	}
	return e.explain(err)
}

// newReference is unguessable, because whoever knows it can read the answer.
func newReference() string { return rand.Text() }

// newUpstreamReference is new for each record, so that a backend shared by several
// clients or gateways keeps their calls apart. It starts with the caller's own
// Reference, for whoever reads the backend's log.
func newUpstreamReference(reference string) string {
	return reference[:min(len(reference), 200)] + "~" + newReference()
}

// admit and execute, read from top to bottom, are why a call runs at most once
// and its answer survives a crash.
func (e *Engine) admit(r call.Record, held bool) (call.Record, error) {
	l, err := e.enter(&r)
	if err != nil {
		return r, err
	}
	defer l.work.Done()

	// With a slot free, accepting the call and starting it are one write.
	started, err := call.Start(r.Accepted)(r)
	var s *slot
	if err == nil && started.State == call.Running {
		s = l.gate.tryAcquire()
		if s != nil {
			r = started
		}
	}

	// The store picks one winner for a Reference. A crash before this write leaves
	// the Reference unused, and nobody has been told otherwise.
	failpoint.Reach(failpoint.BeforeAdmit)
	stored, created, err := e.put(l, r, e.limits(l, r.Client))
	failpoint.Reach(failpoint.AfterAdmit)

	// Only the writer of "running" may send. A queued call is left to dispatch,
	// whose Claim is that same write.
	switch sends := created && stored.State == call.Running; {
	case sends && held: // its caller would only wait
		e.execute(l, s, r)
	case sends:
		l.work.Go(func() { e.execute(l, s, r) })
	case s != nil:
		s.release()
	}
	return stored, err
}

// execute makes one attempt at a call that is on disk as running.
func (e *Engine) execute(l *lane, s *slot, r call.Record) {
	// The slot is held until the outcome is stored, which bounds the answers that
	// can pile up in memory.
	defer s.release()
	defer e.publish(r.Key, s)()

	// From here until the outcome is on disk, a crash leaves "running". Recovery
	// turns that into "unknown", and does not send the call again.
	failpoint.Reach(failpoint.BeforeSend)
	outcome := e.send(l, s, r)

	// Callers hear of the outcome from the store alone, once it is durable.
	failpoint.Reach(failpoint.BeforeSettle)
	e.settle(r, outcome)
	failpoint.Reach(failpoint.AfterSettle)
}

// enter readies a new call for its lane, and counts the caller as work.
func (e *Engine) enter(r *call.Record) (*lane, error) {
	l, err := e.begin(r.Endpoint)
	if err != nil {
		return nil, err
	}
	if l.KeepsReferences {
		r.UpstreamReference = newUpstreamReference(r.Reference)
		r.MaxResends = l.Attempts - 1
	}
	err = e.Spend(r.Client)
	if err == nil && r.Session != "" {
		r.Session, err = e.useSession(e.stopped, r.Session, r.Key, r.Deadline.Add(l.Timeout))
	}
	if err != nil {
		l.work.Done()
	}
	return l, err
}

// put writes a new call whether or not its caller is still there.
func (e *Engine) put(l *lane, r call.Record, limits store.Limits) (call.Record, bool, error) {
	stored, created, err := e.store.Admit(e.stopped, r, limits)
	switch {
	case errors.Is(err, store.ErrQueueFull):
		return stored, false, l.errFull()
	case errors.Is(err, store.ErrOverQuota):
		return stored, false, e.allowance(r.Client).errFull(l.Path)
	}
	return stored, created, e.explain(err)
}
