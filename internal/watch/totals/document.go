package totals

import (
	"maps"
	"slices"
	"time"
)

const (
	// A node of a cluster that has not saved for silence is taken to have stopped.
	silence = 3 * Interval
	// maxMarks bounds the nodes that are listed. Past it the oldest is dropped, and Since moves to the next.
	maxMarks = 200
)

// document is what the store keeps.
type document[T any] struct {
	Since time.Time `json:"since"`
	// Running has each node that has not stopped cleanly. One that crashed stays, and so marks a gap.
	Running map[string]mark `json:"running,omitempty"`
	Counts  T               `json:"counts"`
}

// mark is a node's last save.
type mark struct {
	Batch int64     `json:"batch"`
	Saved time.Time `json:"saved"`
}

// isAlive is for a node other than this one.
func (m mark) isAlive(clustered bool, now time.Time) bool {
	return clustered && now.Sub(m.Saved) < silence
}

func (d *document[T]) mark(node string, m mark) {
	if d.Running == nil {
		d.Running = map[string]mark{}
	}
	d.Running[node] = m
	if len(d.Running) <= maxMarks {
		return
	}
	bySaved := func(a, b string) int { return d.Running[a].Saved.Compare(d.Running[b].Saved) }
	nodes := slices.SortedFunc(maps.Keys(d.Running), bySaved)
	delete(d.Running, nodes[0])
	d.Since = d.Running[nodes[1]].Saved
}

// Coverage says for which time the counts are whole.
type Coverage struct {
	// Until is now, or when the slowest of the other nodes last saved.
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	// Gaps has the last save of each node that then crashed or fell silent, oldest first. What it counted later is missing.
	Gaps []time.Time `json:"gaps,omitempty"`
}

func (d *document[T]) coverage(self string, clustered bool, now time.Time) Coverage {
	c := Coverage{Since: d.Since, Until: now}
	for node, m := range d.Running {
		switch {
		case node == self:
		case !m.isAlive(clustered, now):
			c.Gaps = append(c.Gaps, m.Saved)
		case m.Saved.Before(c.Until):
			c.Until = m.Saved
		}
	}
	slices.SortFunc(c.Gaps, time.Time.Compare)
	return c
}
