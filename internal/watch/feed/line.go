package feed

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// LineView is where a call stands in its line.
type LineView struct {
	// Ahead and Behind count places, so they include calls that have been cancelled or given up in between.
	Ahead  int64 `json:"ahead"`
	Behind int64 `json:"behind"`
	// HeldBy is the first in the line, if that is another call.
	HeldBy *HolderView `json:"held_by,omitempty"`
}

// HolderView names a call as its [View] does.
type HolderView struct {
	ID        string `json:"id"`
	Reference string `json:"reference"`
	Method    string `json:"method"`
	State     string `json:"state"`
	Verifying bool   `json:"verifying,omitempty"`
}

// lineOf returns nil for a call that has just left its line, and if that cannot be read.
func (f *Feed) lineOf(scope Scope, r *call.Record) *LineView {
	ends, err := f.store.Line(context.Background(), r.Line())
	first := ends.First
	if err != nil || first.State == 0 || first.Place > r.Place {
		return nil
	}
	line := &LineView{Ahead: r.Place - first.Place, Behind: max(ends.Last.Place-r.Place, 0)}
	if line.Ahead > 0 {
		line.HeldBy = &HolderView{scope.id(first.Key), first.Reference, first.Method, first.Shown().String(), first.Verifying()}
	}
	return line
}

// lineTrouble is the key under which a client's calls hear that one of its lines is stuck, or free again.
// No call has it, since a Reference has no space.
func lineTrouble(key call.Key) call.Key {
	key.Reference = " "
	return key
}

func isLineTrouble(change store.Change) bool {
	r := change.Record
	return change.State == call.Unknown || r != nil && r.OrderKey != "" && len(r.History) > 0
}
