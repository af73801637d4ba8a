package engine

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// canSendFromMemory reports whether a call that has a slot needs no record yet, and would pass none that it must follow.
func (e *Engine) canSendFromMemory(r *call.Record) bool {
	if !r.Unnamed || r.Verification.Window > 0 || r.OrderKey != "" {
		return false
	}
	if !r.InOrder || e.cluster != nil { // where Borrow knows what is queued
		return true
	}
	counts, _ := e.store.Count(e.stopped, r.Endpoint) // which are right even when the disk has failed
	return counts.Queued == 0
}

// sendFromMemory makes the first attempt at a Running call that has no Reference,
// and puts off the write of "running". If the attempt ends the call while its caller
// is still waiting, that write is never needed. Otherwise it is made late, and from
// then on the call is like any other: nothing waits in memory.
func (e *Engine) sendFromMemory(p *Pending, ep *activeEndpoint, s *slot, r *call.Record) error {
	if p.hold {
		return e.settleFromMemory(p, ep, s, r, e.send(ep, s, r))
	}
	outcomes := e.sendInBackground(ep, s, r)
	timer := time.NewTimer(time.Until(p.waitUntil))
	defer timer.Stop()
	select {
	case outcome := <-outcomes:
		return e.settleFromMemory(p, ep, s, r, outcome)
	case <-timer.C:
	}

	// Its caller is about to be told a Reference to poll with.
	promised, _ := call.Promise(*r) // which cannot fail
	if e.storeRunning(p, ep, s, &promised, outcomes) == nil {
		return nil
	}
	// It may be running, so it cannot be refused: its caller has to wait on.
	return e.settleFromMemory(p, ep, s, r, <-outcomes)
}

func (e *Engine) sendInBackground(ep *activeEndpoint, s *slot, r *call.Record) <-chan call.Outcome {
	outcomes := make(chan call.Outcome, 1)
	ep.inBackground(func() { outcomes <- e.send(ep, s, r) })
	return outcomes
}

// settleFromMemory ends a call that is not stored, or stores it if it has to wait
// for another attempt or for an operator.
func (e *Engine) settleFromMemory(p *Pending, ep *activeEndpoint, s *slot, r *call.Record, outcome call.Outcome) error {
	p.Record, _ = call.Settle(r.Attempt, outcome, e.clock.Now())(*r) // it is Running, so cannot conflict
	if !p.Record.Disposable() {
		settled := p.Record
		outcomes := make(chan call.Outcome, 1)
		outcomes <- outcome
		err := e.storeRunning(p, ep, s, r, outcomes)
		if err == nil {
			return nil
		}
		if settled.LostAttempts == 0 {
			s.release()
			return err
		}
		// A refusal would say that it has not run. If it is final already, this changes nothing.
		p.Record, _ = call.GiveUp(err.Error(), e.clock.Now())(settled)
	}
	s.release()
	e.reportEnd(&p.Record)
	return nil
}

// storeRunning gives a Reference to a call that was sent from memory, and writes
// it. Its outcome is then stored, and its slot released, as any call's are.
func (e *Engine) storeRunning(p *Pending, ep *activeEndpoint, s *slot, r *call.Record, outcomes <-chan call.Outcome) error {
	named := *r // which the attempt may still be reading
	named.Reference = newReference()
	p.watch(named.Key, named.Unnamed)
	_, err := e.put(p, ep, &named, store.Limits{Front: true}) // it has a slot already, so no limit applies
	if err != nil {
		p.Leave()
		return err
	}
	stored := p.Record
	s.releaseInCluster() // its record counts it now
	e.running.add(stored.Key, s)
	ep.work.Go(func() {
		defer s.release()
		defer e.running.remove(s)
		e.settle(&stored, <-outcomes)
	})
	return nil
}
