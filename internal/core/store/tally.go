package store

import (
	"maps"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Counts are one endpoint's unfinished calls.
type Counts struct{ Running, Queued int }

// Lane is one of an endpoint's queues: a client's calls of one class.
type Lane struct {
	Client string
	call.Class
}

// LaneOf returns the lane in which a call waits.
func LaneOf(r *call.Record) Lane { return Lane{r.Client, r.Class} }

// LaneSeparator sorts before all that a name can hold, so a client's lanes lie together.
const LaneSeparator = "\x01"

// String is the name under which a lane is stored. For calls of no class, that is their client's.
func (l Lane) String() string {
	if l.Class == (call.Class{}) {
		return l.Client
	}
	parts := []string{l.Client, l.Pool, l.Pace, strconv.FormatBool(l.Scheduled)}
	if l.Via != "" {
		parts = append(parts, l.Via)
	}
	return strings.Join(parts, LaneSeparator)
}

// ParseLane reads what String writes.
func ParseLane(name string) Lane {
	parts := strings.Split(name, LaneSeparator)
	if len(parts) < 4 {
		return Lane{Client: name}
	}
	lane := Lane{parts[0], call.Class{Pool: parts[1], Pace: parts[2], Scheduled: parts[3] == "true"}}
	if len(parts) > 4 {
		lane.Via = parts[4]
	}
	return lane
}

// Load is some unfinished calls. Bytes is the size of the requests of those that are queued.
type Load struct {
	Counts
	Bytes int64
}

func (l Load) plus(other Load) Load {
	return Load{Counts{l.Running + other.Running, l.Queued + other.Queued}, l.Bytes + other.Bytes}
}

// Tally is all that counts against an endpoint's limits.
type Tally struct {
	All Counts
	// Lanes has those that are not empty.
	Lanes map[Lane]Load
}

// Clone returns a tally that can be changed apart from t.
func (t Tally) Clone() Tally { return Tally{t.All, maps.Clone(t.Lanes)} }

// Add counts calls, or discounts them if the load is negative.
func (t *Tally) Add(lane Lane, load Load) {
	t.All.Running += load.Running
	t.All.Queued += load.Queued
	total := t.Lanes[lane].plus(load)
	if total == (Load{}) {
		delete(t.Lanes, lane)
		return
	}
	if t.Lanes == nil {
		t.Lanes = map[Lane]Load{}
	}
	t.Lanes[lane] = total
}

// Count adds a call if sign is +1, and takes it away if that is -1. A final call counts for nothing.
func (t *Tally) Count(r *call.Record, sign int) {
	switch r.State {
	case call.Queued:
		t.Add(LaneOf(r), Load{Counts{Queued: sign}, int64(sign) * r.Size})
	case call.Running:
		t.Add(LaneOf(r), Load{Counts: Counts{Running: sign}})
	default:
	}
}

func (t Tally) sum(includes func(Lane) bool) (total Load) {
	for lane, load := range t.Lanes {
		if includes(lane) {
			total = total.plus(load)
		}
	}
	return total
}
