package store

import (
	"cmp"
	"context"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Lines keeps the calls that are [call.Record.InLine] in the order of their admission. Only
// the first of a line can be Running, or be claimed. The others cost a Claim nothing.
type Lines interface {
	// Line returns the calls at the ends of a line, without their bodies.
	Line(ctx context.Context, line call.Line) (LineEnds, error)
}

// LineEnds has the zero Record where there is no call.
type LineEnds struct {
	First call.Record
	// Last is the last in the line. If that is empty, it is the last that was Done,
	// provided that it is Deduped and has its result, since the next call may be its repeat.
	Last call.Record
}

const (
	// DedupedPlace is where a line remembers the Last that has left it.
	DedupedPlace = 0
	// firstPlace leaves room for calls that go to the front.
	firstPlace = 1 << 13
)

// Places are those of a line's first and last calls, or 0 if it is empty.
type Places struct{ First, Last int64 }

func (p Places) next(front bool) int64 {
	switch {
	case p.First == 0:
		return firstPlace
	case front:
		return p.First - 1
	}
	return p.Last + 1
}

// With returns the places once a call has entered the line.
func (p Places) With(place int64) Places {
	return Places{First: min(cmp.Or(p.First, place), place), Last: max(p.Last, place)}
}

// DedupeChange says what a change of a call does to what its line remembers at [DedupedPlace].
type DedupeChange uint8

// The changes.
const (
	KeepDeduped DedupeChange = iota
	// SetDeduped has the line remember this call.
	SetDeduped
	// ClearDeduped has it forget whichever call it remembers: another has run since.
	ClearDeduped
	// DropDeduped has it forget this call, if it is the one.
	DropDeduped
)

// DedupeChangeOf is for any change. old has no state if the call is new to the store.
func DedupeChangeOf(old, next *call.Record) DedupeChange {
	ran := next.State == call.Done && (old.InLine() || old.State == 0)
	switch {
	case next.OrderKey == "":
		return KeepDeduped
	case ran && next.Deduped:
		return SetDeduped
	case ran:
		return ClearDeduped
	case old.State == call.Done && next.State != call.Done && next.Deduped:
		return DropDeduped
	}
	return KeepDeduped
}

// MovedUp tells that a queued call has come to the front of its line. It does not say which.
func MovedUp(endpoint string) Change {
	return Change{Key: call.Key{Endpoint: endpoint}, State: call.Queued}
}
