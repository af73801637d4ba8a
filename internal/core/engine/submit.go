package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Options say how a caller waits for its call.
type Options struct {
	Wait time.Duration
	// Hold is for a caller that cannot poll. It waits for as long as the call
	// takes, unless the backend is down once Wait has passed: then the call is
	// withdrawn.
	Hold bool
	// Keep is for a caller that could not be told of a withdrawal. It stops waiting then, and the call stays in the queue.
	Keep bool
	// Supersedes, if set, is asked about a final call that has the Reference. If it
	// says so, this one is new, and that call is forgotten or, if it is Unknown, renamed.
	Supersedes func(*call.Record) bool
	// BatchBegan is set for a member of a batch. What has been accepted since may be an earlier member, and not an earlier try.
	BatchBegan time.Time
}

// Submit is [Engine.Accept] and then [Pending.Wait].
func (e *Engine) Submit(ctx context.Context, r call.Record, o Options) (call.Record, error) {
	pending, err := e.Accept(ctx, r, o)
	if err == nil {
		err = pending.Wait(ctx)
	}
	return pending.Record, err
}

// Accept takes a Queued record, or joins the call that has its Reference. Unless it
// fails, its caller must then call Wait or Leave, and can first let go of the request: a
// queued call's is on disk alone.
//
// After an [*Unavailable], [ErrMismatch] or [call.ErrNoSession], it has run nothing.
// With ErrMismatch, the Pending has the call that has the Reference.
func (e *Engine) Accept(ctx context.Context, r call.Record, o Options) (*Pending, error) {
	p := &Pending{engine: e, hold: o.Hold, keep: o.Keep, room: memory.From(ctx), waitUntil: time.Now().Add(o.Wait)}
	// A caller that waits may well have its answer before it needs to be told a Reference.
	r.Unnamed = r.Reference == "" && (o.Hold || o.Wait > 0)
	r.Provisional = o.Hold || r.Unnamed

	if supersedes := o.Supersedes; supersedes != nil && e.clock.HasSkipped() {
		o.Supersedes = func(first *call.Record) bool {
			discounted := *first
			discounted.Finished = e.clock.Discount(first.Finished)
			return supersedes(&discounted)
		}
	}

	var err error
	switch {
	case r.Unnamed:
		err = e.admit(p, &r)
	case r.Deduped:
		err = e.acceptDeduped(ctx, p, &r, o)
	default:
		err = e.acceptNamed(ctx, p, &r, o.Supersedes)
	}
	if err != nil {
		p.Leave()
	}
	return p, err
}

// acceptNamed leaves in p the call that has a Reference, which is r unless an earlier one keeps it.
func (e *Engine) acceptNamed(ctx context.Context, p *Pending, r *call.Record, supersedes func(*call.Record) bool) error {
	if r.Reference == "" {
		r.Reference = newReference()
	}
	p.watch(r.Key, r.Unnamed)
	if err := e.joinOrAdmit(ctx, p, r); err != nil {
		return err
	}
	// An Unknown call that holds a line keeps its Reference, and so its place.
	if p.Record.State.Final() && !p.Record.InLine() && supersedes != nil && supersedes(&p.Record) {
		if err := e.supersede(ctx, &p.Record); err != nil && !overtaken(err) {
			return e.storeError(err)
		}
		if err := e.joinOrAdmit(ctx, p, r); err != nil {
			return err
		}
	}
	anyMatches := p.Record.Salvaged && p.Record.Fingerprint == call.Fingerprint{} // or its caller might pick a new Reference
	if p.Record.Fingerprint != r.Fingerprint && !anyMatches {
		return ErrMismatch
	}
	return nil
}

func (e *Engine) joinOrAdmit(ctx context.Context, p *Pending, r *call.Record) error {
	if !e.clusterSkipsLookup(r) {
		if err := p.load(ctx, r.Key); !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	err := e.admit(p, r)
	if err != nil || e.cluster == nil || p.Record.State != call.Done || p.Record.Result.Body != nil {
		return err
	}
	// It is a repeat, and its result is large.
	if err := p.load(ctx, r.Key); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return e.joinOrAdmit(ctx, p, r)
}

// Find returns a call as it is, or [store.ErrNotFound]. Unlike [Engine.Await], it promises nobody anything.
func (e *Engine) Find(ctx context.Context, key call.Key) (r call.Record, err error) {
	err = e.get(ctx, key, &r)
	return r, e.storeError(err)
}

// overtaken reports whether an update failed only because another changed or deleted the call first.
func overtaken(err error) bool {
	return errors.Is(err, store.ErrNotFound) || errors.Is(err, call.ErrConflict)
}

// newReference is unguessable, because whoever knows it can read the answer.
func newReference() string { return rand.Text() }

// newUpstreamReference is new for each record, so that a backend shared by several
// clients or gateways keeps their calls apart. It starts with the caller's own
// Reference, for whoever reads the backend's log.
func newUpstreamReference(reference string) string {
	return reference[:min(len(reference), 200)] + "~" + newReference()
}
