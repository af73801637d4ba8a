package store

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Recheck is how soon to claim again for a call that waits for another to end, unless that is heard of first.
const Recheck = time.Second

// shareFactor is how many times as much as is still free one client may have. The first
// client can then take seven eighths of all, the second seven eighths of the rest, and so on.
const shareFactor = 7

// OverShare reports whether a client that has so much must leave what is free to the others.
func OverShare[N int | int64](own, free N) bool { return own >= shareFactor*free }

// Limits bound one endpoint's calls across all nodes. Zero is no bound.
type Limits struct {
	// Queued, Bytes and ClientQueued each apply twice: to scheduled calls, and to the rest.
	Running, Queued int
	Bytes           int64
	// ClientQueued bounds the share of Queued that belongs to a new call's client.
	ClientQueued int

	// Shared holds each client to its share of Running and of Bytes. Local
	// counts this node's running calls by client, with those that are not stored.
	Shared bool
	Local  map[string]int

	// Pools bound the running calls of each [call.Class] Pool.
	Pools map[string]int
	// Intervals are the least time between two starts: for each Pace, and under "" for all calls.
	Intervals map[string]time.Duration
	// Held says, by [call.Class] Via, until when to claim no call for a backend that is down.
	Held map[string]time.Time

	// Front puts a new call before the others in its line, since it was sent before it was stored.
	Front bool
}

// Full reports whether no more calls may run.
func (l Limits) Full(all Counts) bool { return reached(all.Running, l.Running) }

func reached(count, limit int) bool { return limit > 0 && count >= limit }

// Fit returns a new call as Admit must store it, or Admit's refusal. line is the call's, if it is in one.
func (l Limits) Fit(r call.Record, tally Tally, line Places) (call.Record, error) {
	behind := false
	if r.InLine() {
		r.Place = line.next(l.Front)
		behind = line.First != 0 && !l.Front
	}
	if r.State == call.Running && (behind || l.Full(tally.All) || l.overShare(tally, r.Client)) {
		r.State = call.Queued
		r.Attempt = 0
		r.Started = time.Time{}
	}
	if r.State != call.Queued {
		return r, nil
	}
	r.Expected = l.expectedStart(&r, tally)
	return r, l.checkRoom(&r, tally)
}

func (l Limits) checkRoom(r *call.Record, tally Tally) error {
	all := tally.sum(func(lane Lane) bool { return lane.Scheduled == r.Scheduled })
	own := tally.sum(func(lane Lane) bool { return lane.Scheduled == r.Scheduled && lane.Client == r.Client })
	switch {
	case reached(own.Queued, l.ClientQueued):
		return ErrOverQuota
	case reached(all.Queued, l.Queued):
		return ErrQueueFull
	case l.Bytes == 0 || all.Bytes == 0: // one call always fits alone
		return nil
	case all.Bytes+r.Size > l.Bytes, l.Shared && OverShare(own.Bytes, l.Bytes-all.Bytes):
		return ErrQueueBytes
	}
	return nil
}

// expectedStart is when the pace should reach a new call, or the zero time if it is not paced.
func (l Limits) expectedStart(r *call.Record, tally Tally) time.Time {
	var wait time.Duration
	for name, interval := range l.Intervals {
		if r.Scheduled || name != "" && name != r.Pace {
			continue
		}
		ahead := tally.sum(func(lane Lane) bool { return !lane.Scheduled && (name == "" || lane.Pace == name) })
		mostAhead := int(r.Deadline.Sub(r.Due) / interval)
		wait = max(wait, time.Duration(min(ahead.Queued, mostAhead))*interval)
	}
	if wait == 0 {
		return time.Time{}
	}
	return r.Due.Add(wait)
}

func (l Limits) overShare(tally Tally, client string) bool {
	if !l.Shared || l.Running == 0 {
		return false
	}
	local := 0
	for _, running := range l.Local {
		local += running
	}
	all := max(tally.All.Running, local)
	if !OverShare(all, l.Running-all) {
		return false
	}
	own := tally.sum(func(lane Lane) bool { return lane.Client == client })
	return OverShare(max(own.Running, l.Local[client]), l.Running-all)
}

// ClaimAt says when a call that is first in its lane may be claimed. If it
// must wait for another of its pool or its client to end, that is [Recheck] from now.
func (l Limits) ClaimAt(lane Lane, due, now time.Time, tally Tally, paces Paces) time.Time {
	due = later(due, l.Held[lane.Via])
	if limit := l.Pools[lane.Pool]; limit > 0 {
		if tally.sum(func(other Lane) bool { return other.Pool == lane.Pool }).Running >= limit {
			return later(due, now.Add(Recheck))
		}
	}
	if !l.Full(tally.All) && l.overShare(tally, lane.Client) {
		return later(due, now.Add(Recheck))
	}
	return later(due, paces.next(l, lane.Pace).Add(-paceLead))
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Sooner returns the earlier of two times, where the zero time is never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
