package clock

import (
	"encoding/json"
	"slices"
	"time"
)

// usualRestart is the longest stop that is believed at once, though the machine cannot vouch for it.
const usualRestart = 5 * time.Minute

// saved is a reading of the clock, for the next process and for other nodes.
type saved struct {
	Time     time.Time `json:"time"`
	Calendar time.Time `json:"calendar"`
	// Until is when the next reading is due, so nothing has been stamped later than that.
	Until time.Time `json:"until"`
	// These are the machine's at Time.
	Boot   string        `json:"boot,omitempty"`
	Uptime time.Duration `json:"uptime,omitempty"`
	Gaps   []gap         `json:"gaps,omitempty"`
}

func parse(data []byte) (last saved, ok bool) {
	err := json.Unmarshal(data, &last)
	return last, err == nil && !last.Time.IsZero()
}

// Save returns a reading, which must be replaced within a time.
func (c *Clock) Save(within time.Duration) []byte {
	boot, uptime := c.system.Uptime()
	s := c.current.Load().at(time.Now())
	data, _ := json.Marshal(saved{ // which has no time beyond the year 9999
		Time: s.base, Calendar: s.calendar, Until: s.base.Add(within), Boot: boot, Uptime: uptime, Gaps: s.gaps,
	})
	return data
}

// Resume goes on from the last reading, if there is one. It must come before any time is taken.
func (c *Clock) Resume(data []byte) {
	last, ok := parse(data)
	if !ok {
		return
	}
	boot, uptime := c.system.Uptime()
	now, wall := c.read()
	next := &state{base: last.Time, since: now, gaps: last.Gaps, calendar: wall}
	if elapsed := uptime - last.Uptime; boot != "" && boot == last.Boot && elapsed >= 0 {
		next.base = last.Time.Add(elapsed)
		next.calendar = last.Calendar.Add(elapsed)
	} else {
		// Nothing says how long the store has been stopped, except the clock that is in question.
		stopped := wall.Sub(last.Time)
		c.watch.believed = stopped >= -tolerance && stopped <= usualRestart
		if stopped.Abs() > tolerance && (stopped < 0 || wall.After(last.Until)) {
			next.skipTo(last.Until)
		}
	}

	ahead := wall.Sub(next.base)
	switch {
	case ahead.Abs() <= tolerance:
		next.base = slices.MaxFunc([]time.Time{wall, last.Time}, time.Time.Compare)
		next.calendar = wall
	case !c.watch.believed:
		c.log.Warn("the system clock is not where the store's time leads, and srgpd keeps its own time", "ahead", rounded(ahead))
	}
	c.current.Store(next)
}

// Follow catches up with another node's reading, and reports whether it is time for a new one.
func (c *Clock) Follow(data []byte) (due bool) {
	other, ok := parse(data)
	if !ok {
		return true
	}
	next := c.current.Load().at(time.Now())
	if other.Time.After(next.base) {
		next.base = other.Time
	}
	if lastEnd(other.Gaps).After(lastEnd(next.gaps)) {
		next.gaps = other.Gaps
	}
	c.current.Store(next)
	return !next.base.Before(other.Until)
}

func lastEnd(gaps []gap) time.Time {
	if len(gaps) == 0 {
		return time.Time{}
	}
	return gaps[len(gaps)-1].To
}
