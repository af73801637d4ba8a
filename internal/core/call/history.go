package call

import (
	"slices"
	"time"
)

// maxEvents bounds a call's history. The first few are kept, since they say how its trouble began.
const (
	maxEvents = 40
	keptFirst = 4
)

// Event is a step in the life of a call that did not simply run and answer.
type Event struct {
	At time.Time
	// What is one of the names below, or a final state that the call has since left. Detail holds no parameters.
	What, Detail string
	// Repeats counts the times that the same event has followed at once. At is then the latest.
	Repeats int
}

// The events.
const (
	// EventSent and EventLost are the start and the end of an attempt that gave no answer.
	EventSent = "sent"
	EventLost = "lost"
	// EventLookup asked the backend whether the call ran, and EventVerified is what followed from that.
	EventLookup   = "lookup"
	EventVerified = "verified"
	// EventSettled has the start of the answer that an operator gave the call.
	EventSettled = "settled"
	// EventRepeated has the Reference of an identical call that was made after this one.
	EventRepeated = "repeated"
)

// WithEvent adds to a call's history. It leaves the old slice as it is, since others may be reading that.
func (r Record) WithEvent(at time.Time, what, detail string) Record {
	event := Event{At: at, What: what, Detail: detail}
	history := r.History
	if last := len(history) - 1; last >= 0 && history[last].What == what && history[last].Detail == detail {
		event.Repeats = history[last].Repeats + 1
		history = history[:last]
	}
	r.History = slices.Concat(history, []Event{event})
	if len(r.History) > maxEvents {
		r.History = slices.Delete(r.History, keptFirst, keptFirst+1)
	}
	return r
}
