package engine

import (
	"cmp"
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/failpoint"
	"github.com/srgpd/srgpd/internal/core/store"
)

// admit and execute, read from top to bottom, are why a call runs at most once
// and its answer survives a crash. admit leaves the call in p as it then stands.
func (e *Engine) admit(p *Pending, sent *call.Record) error {
	ep, err := e.enter(sent.Endpoint)
	if err != nil {
		return err
	}
	defer ep.work.Done()
	r := new(*sent) // sent may be admitted again, if another call turns out to have its Reference
	if err := e.prepare(ep, r); err != nil {
		return err
	}

	// With a slot free, accepting the call and starting it are one step.
	s := ep.tryStart(r)
	if s != nil {
		e.openRoom(s, p.room)
	}

	// Nobody can repeat a call that has no Reference, so nothing need be on disk
	// before it is sent. If it cannot be sent now, it is stored like any other. So is
	// one that can be verified, which needs its record after a crash, and one in a line.
	if s != nil && e.canSendFromMemory(r) {
		switch allowed, err := e.reserveInCluster(ep, s); {
		case err != nil:
			s.release()
			return err
		case allowed:
			return e.sendFromMemory(p, ep, s, r)
		}
	}
	if r.Unnamed {
		r.Reference = newReference()
		p.watch(r.Key, r.Unnamed)
	}

	// The store picks one winner for a Reference. A crash before this write leaves
	// the Reference unused, and nobody has been told otherwise.
	failpoint.Reach(failpoint.BeforeAdmit)
	created, err := e.put(p, ep, r, e.limits(ep, r.Client))
	failpoint.Reach(failpoint.AfterAdmit)

	// Only the writer of "running" may send. A queued call is left to dispatch,
	// whose Claim is that same write.
	switch sends := created && p.Record.State == call.Running; {
	case sends && p.hold: // its caller would only wait
		e.execute(ep, s, r)
	case sends:
		p.attempt = e.executeInBackground(ep, s, r)
	case s != nil:
		s.release()
	}
	return err
}

// execute makes one attempt at a call that is on disk as running.
func (e *Engine) execute(ep *activeEndpoint, s *slot, r *call.Record) {
	// The slot is held until the outcome is stored, which bounds the answers that
	// can pile up in memory.
	defer s.release()
	e.running.add(r.Key, s)
	defer e.running.remove(s)

	// From here until the outcome is on disk, a crash leaves "running". Recovery
	// turns that into "unknown", and does not send the call again.
	failpoint.Reach(failpoint.BeforeSend)
	outcome := e.send(ep, s, r)

	// Callers hear of the outcome from the store alone, once it is durable.
	failpoint.Reach(failpoint.BeforeSettle)
	e.settle(r, outcome)
	failpoint.Reach(failpoint.AfterSettle)
}

func (e *Engine) executeInBackground(ep *activeEndpoint, s *slot, r *call.Record) (ended <-chan struct{}) {
	done := make(chan struct{})
	ep.inBackground(func() {
		defer close(done)
		e.execute(ep, s, r)
	})
	return done
}

// enter finds an endpoint, and counts the caller as its work, which Drain waits for.
func (e *Engine) enter(path string) (*activeEndpoint, error) {
	e.admitting.RLock()
	defer e.admitting.RUnlock()
	ep := e.endpoint(path)
	switch {
	case ep == nil:
		return nil, errNoBackend()
	case e.Draining():
		return nil, errDraining()
	}
	ep.work.Add(1)
	return ep, nil
}

// prepare counts a new call against its client's rate, and gives it what its queue, its backend and its session need.
func (e *Engine) prepare(ep *activeEndpoint, r *call.Record) (err error) {
	if err := e.Spend(r.Client); err != nil {
		return err
	}
	r.Size = int64(len(r.Request.Body))
	r.Scheduled = r.Due.After(r.Accepted)
	r.InOrder = ep.Concurrency == 1 && r.OrderKey == "" && !r.Scheduled && !r.Internal
	if r.Retention > 0 {
		r.RetentionShift = r.Retention - e.current.Load().Retention
	}
	ep.assignBackend(r)
	if ep.capabilitiesFor(r).KeepsReferences {
		r.UpstreamReference = newUpstreamReference(r.Reference)
		r.MaxResends = ep.Attempts - 1
	}
	if r.Session != "" {
		r.Session, err = e.useSession(e.stopped, r.Session, r.Key, r.Deadline.Add(cmp.Or(r.Timeout, ep.Timeout)))
	}
	return err
}

// put writes a new call whether or not its caller is still there, and leaves in p the one that has its Reference.
func (e *Engine) put(p *Pending, ep *activeEndpoint, r *call.Record, limits store.Limits) (created bool, err error) {
	p.Record, created, err = e.store.Admit(e.stopped, *r, limits)
	switch {
	case errors.Is(err, store.ErrQueueFull):
		return false, ep.errFull(r.Scheduled)
	case errors.Is(err, store.ErrQueueBytes):
		return false, ep.errNoRoom(r.Size)
	case errors.Is(err, store.ErrOverQuota):
		return false, e.quota(r.Client).errFull(ep.Path)
	}
	return created, e.storeError(err)
}
