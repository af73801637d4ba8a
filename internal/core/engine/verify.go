package engine

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	// lookupTimeout bounds a lookup, unless the endpoint's timeout is less.
	lookupTimeout = time.Minute
	// The pause between lookups is half the time since the call was lost, within these bounds.
	leastLookupPause = 250 * time.Millisecond
	mostLookupPause  = 30 * time.Second
)

// verify makes one lookup for a lost call that the dispatcher has claimed. call.Conclude
// decides what follows. A lookup only reads, so a crash at any point here costs nothing.
func (e *Engine) verify(ep *activeEndpoint, s *slot, r *call.Record) {
	defer s.release()
	found := e.lookUp(ep, s, r)
	if found.Quiet > 0 {
		found.Quiet += e.clock.Skipped(r.Verification.LostAt)
	}
	e.persist(r.Key, func() error {
		now := e.clock.Now()
		next := call.NextStep{
			Delay:             min(max(now.Sub(r.Verification.LostAt)/2, leastLookupPause), mostLookupPause),
			MaxReruns:         ep.Attempts - 1,
			Deadline:          now.Add(cmp.Or(r.QueueTimeout, ep.QueueTimeout)),
			UpstreamReference: ep.referenceForRerun(r),
		}
		concluded, err := e.store.Update(e.stopped, r.Key, call.Of(r, call.Conclude(r.Verification.Lookups, found, next, now)))
		if overtaken(err) {
			return nil // by the real answer, or by an operator
		}
		if err == nil {
			e.reportLookup(concluded, found.Evidence)
		}
		return err
	})
}

func (e *Engine) lookUp(ep *activeEndpoint, s *slot, r *call.Record) call.Finding {
	session, err := e.sessionValues(r)
	if e.logIfFailed(err) {
		return call.Finding{Detail: "its session cannot be read"}
	}
	if !e.awaitPace(ep, r, r.Verification.LookupStarted) {
		return call.Finding{Detail: "the gateway stopped before the lookup"}
	}
	ctx, cancel := context.WithTimeout(s.room.Context(), min(ep.Timeout, lookupTimeout))
	defer cancel()
	s.connecting()
	found, outcome := ep.Backend.Verify(ctx, e.deliveryOf(s, r, session))
	if outcome != nil {
		s.report(*outcome)
	}
	return found
}

func (e *Engine) reportLookup(r call.Record, evidence call.Evidence) {
	if e.lookedUp != nil {
		e.lookedUp(r, evidence)
	}
	if last := r.History[len(r.History)-1]; evidence == call.Unclear && r.Verifying() && last.Repeats == 0 {
		e.logAbout(r.Key, slog.LevelWarn, "a lookup proved nothing, and will be repeated", slog.String("cause", r.Cause))
	}
	if r.Verification.Decision == call.VerifiedRerun {
		e.logAbout(r.Key, slog.LevelInfo, "a lost call had not run, and is sent again", slog.String("method", r.Method))
	}
	e.reportEnd(&r)
}

// VerifyNow is [call.VerifyNow] for one of this engine's calls, unless its method has no verify table.
func (e *Engine) VerifyNow(r call.Record, now time.Time) (_ call.Transition, ok bool) {
	ep := e.endpoint(r.Endpoint)
	if ep == nil {
		return nil, false
	}
	window := ep.Backend.VerifyWindow(r.Method)
	return call.Of(&r, call.VerifyNow(window, now)), window > 0
}
