package store

import (
	"encoding/json"
	"maps"
	"time"
)

const (
	// PacePrefix starts the name of the document that has an endpoint's [Paces].
	PacePrefix = "pace/"

	// paceLead is how long before its start a paced call may be claimed, so that at a high rate several share a commit.
	paceLead = 20 * time.Millisecond
	// A start that is further ahead than wrongClock was noted by a clock that was wrong.
	wrongClock = time.Minute
)

// Paces has the latest start under each name of [Limits.Intervals]. Claim keeps
// them as a document, so that they hold across nodes and restarts.
type Paces map[string]time.Time

// ReadPaces reads a document's body. If there is none, no call has been started lately.
func ReadPaces(body []byte, now time.Time) Paces {
	paces := Paces{}
	_ = json.Unmarshal(body, &paces)
	maps.DeleteFunc(paces, func(_ string, start time.Time) bool { return start.After(now.Add(wrongClock)) })
	return paces
}

// Document is kept for as long as it can hold a call back.
func (p Paces) Document(endpoint string, l Limits) Document {
	var keep time.Time
	for name, start := range p {
		keep = later(keep, start.Add(l.Intervals[name]+wrongClock))
	}
	body, _ := json.Marshal(p) // which has only times
	return Document{Name: PacePrefix + endpoint, Body: body, Keep: keep}
}

// next is the earliest start for a call of a Pace. Time in which nothing was sent earns no burst.
func (p Paces) next(l Limits, pace string) (next time.Time) {
	for _, name := range [...]string{"", pace} {
		if interval := l.Intervals[name]; interval > 0 {
			next = later(next, p[name].Add(interval))
		}
	}
	return next
}

// StartAt is when a call that is claimed now is to be sent.
func (p Paces) StartAt(l Limits, lane Lane, now time.Time) time.Time {
	return later(now, p.next(l, lane.Pace))
}

// Started notes a start.
func (p Paces) Started(l Limits, lane Lane, at time.Time) {
	for _, name := range [...]string{"", lane.Pace} {
		if l.Intervals[name] > 0 {
			p[name] = at
		}
	}
}
