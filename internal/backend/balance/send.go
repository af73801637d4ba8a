package balance

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// sessionKey is where a session keeps its address.
const sessionKey = "address"

// Send implements [backend.Backend]. It may try several addresses, but goes on from one only if the call did not run there.
func (b *Backend) Send(ctx context.Context, d call.Delivery) call.Outcome {
	if len(b.members) == 1 && d.Address == "" && d.Values[sessionKey] == "" {
		return b.members[0].Send(ctx, d)
	}
	if d.Route == nil {
		d.Route = new(call.Route)
	}
	asksAgain := b.keepsReferences && d.LostAttempts > d.Loss.BeforeRerun
	switch own := b.find(d.Address); {
	case d.Verifying():
		return b.lookUp(ctx, d, own)
	case b.find(d.Route.Address) != nil: // an earlier part of this multicall went there
		return b.sendOnlyTo(ctx, d, b.find(d.Route.Address))
	case asksAgain && own == nil:
		return call.Outcome{Verdict: call.Refused, Cause: "the address that has it is not known, or is no longer listed"}
	case asksAgain:
		return b.sendOnlyTo(ctx, d, own)
	}
	if own := b.sessionAddress(d); own != nil {
		return b.sendOnlyTo(ctx, d, own)
	}
	return b.sendToAny(ctx, d, slices.Clone(b.members))
}

// sessionAddress returns nil if the session has yet to get one, or that is no longer listed.
func (b *Backend) sessionAddress(d call.Delivery) *member {
	if d.Values[sessionKey] == "" && len(d.Values) > 0 {
		return b.members[0] // it began when there was only one
	}
	return b.find(d.Values[sessionKey])
}

// lookUp asks the address that the lost call went to. Another may have the same data, so is asked
// if that one cannot be. But it may also lag, or have data of its own, so what it lacks proves nothing.
func (b *Backend) lookUp(ctx context.Context, d call.Delivery, own *member) call.Outcome {
	others := slices.DeleteFunc(slices.Clone(b.members), func(m *member) bool { return m == own })
	if own != nil && (len(others) == 0 || time.Until(own.read().heldUntil) <= 0) {
		own.begin()
		if outcome := b.attempt(ctx, d, own); len(others) == 0 || !mayMove(outcome) {
			return outcome
		}
	}
	outcome := b.sendToAny(ctx, d, others)
	outcome.Elsewhere = true
	return outcome
}

// sendOnlyTo has a call wait for its own address, and holds up no other call for that.
func (b *Backend) sendOnlyTo(ctx context.Context, d call.Delivery, m *member) call.Outcome {
	outcome := b.sendToAny(ctx, d, []*member{m})
	if mustWait(outcome) && len(b.members) > 1 {
		outcome.Verdict = call.Deferred
		outcome.Alone = true
		outcome.Cause = "it must stay with its address, where " + outcome.Cause
	}
	return outcome
}

// sendToAny tries each of some members in turn, until the call may have run.
func (b *Backend) sendToAny(ctx context.Context, d call.Delivery, left []*member) call.Outcome {
	all := slices.Clone(left)
	outcome := call.Outcome{Verdict: call.Deferred, Cause: "the backend has asked for a pause"}
	for m := b.take(left, d.Session); m != nil; m = b.take(left, d.Session) {
		outcome = b.attempt(ctx, d, m)
		if !mayMove(outcome) || outcome.Alone || ctx.Err() != nil {
			return outcome
		}
		left = slices.DeleteFunc(left, func(other *member) bool { return other == m })
	}
	if !mustWait(outcome) {
		return outcome
	}
	outcome.Delay = math.MaxInt64
	for _, m := range all {
		outcome.Delay = min(outcome.Delay, max(time.Until(m.read().heldUntil), 0))
	}
	if len(all) > 1 {
		outcome.Cause = fmt.Sprintf("none of %d addresses takes calls; at the last, %s", len(all), outcome.Cause)
	}
	return outcome
}

func mustWait(outcome call.Outcome) bool {
	return outcome.Verdict == call.Unreachable || outcome.Verdict == call.Deferred
}

// mayMove reports whether a call is proven not to have run, and may fare better at another address.
// A 404 is too weak a proof for that.
func mayMove(outcome call.Outcome) bool {
	return mustWait(outcome) || outcome.Verdict == call.Refused && outcome.Status >= http.StatusInternalServerError
}

// take begins an attempt at the best of some members, or returns nil if all have asked for a pause.
func (b *Backend) take(members []*member, session string) *member {
	b.choosing.Lock()
	defer b.choosing.Unlock()
	b.turn = (b.turn + 1) % len(b.members)
	now := time.Now()
	var best *member
	var bestRank []uint64
	for i := range members {
		m := members[(i+b.turn)%len(members)]
		s := m.read()
		if now.Before(s.heldUntil) {
			continue
		}
		if rank := s.rank(now, m.Address, session); best == nil || slices.Compare(rank, bestRank) < 0 {
			best = m
			bestRank = rank
		}
	}
	if best != nil {
		best.begin()
	}
	return best
}

// rank is least for the address that should get a call. The first calls of a session may be
// made at once, on several nodes, so they agree on one by its Token.
func (s standing) rank(now time.Time, address, session string) []uint64 {
	var resting uint64
	if s.down != "" && now.Before(s.retryAt) {
		resting = 1
	}
	if session == "" {
		return []uint64{resting, uint64(s.running)}
	}
	hash := sha256.Sum256([]byte(session + address))
	return []uint64{resting, binary.BigEndian.Uint64(hash[:])}
}

// attempt sends a call to a member at which an attempt has begun.
func (b *Backend) attempt(ctx context.Context, d call.Delivery, m *member) call.Outcome {
	// Whoever asks about the call after a crash must know where to ask, and must not be misled.
	mustSave := b.keepsReferences || d.Verification.Window > 0 || d.Address != ""
	if mustSave && d.Route.Save != nil && d.Route.Save(m.Address) != nil {
		m.abandon()
		return call.Outcome{Verdict: call.Deferred, Alone: true, Cause: "its address cannot be stored"}
	}
	outcome := m.Send(ctx, d)
	if errors.Is(ctx.Err(), context.Canceled) { // by a shutdown, which says nothing of the address
		m.abandon()
	} else {
		m.end(outcome)
	}
	if outcome.Verdict != call.Answered && outcome.Verdict != call.Lost {
		return outcome
	}
	d.Route.Address = m.Address
	if d.Session != "" && d.Values[sessionKey] != m.Address {
		if outcome.Session == nil {
			outcome.Session = map[string]string{}
		}
		outcome.Session[sessionKey] = m.Address
	}
	return outcome
}
