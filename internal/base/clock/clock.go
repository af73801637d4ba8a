// Package clock gives the time by which everything stored is stamped and judged. That is the system
// clock's for as long as the system clock behaves. It is counted on the monotonic clock, so it
// never jumps when the system clock does, and never goes back. check.go has how the two meet again.
//
// A time from here must not be compared with one from [time.Now]: see [Clock.Until] and [Clock.Monotonic].
package clock

import (
	"log/slog"
	"slices"
	"sync/atomic"
	"time"
)

// Clock is safe for concurrent use, except that one goroutine must make the calls of check.go
// and saved.go. A nil Clock tells the system's time.
type Clock struct {
	system  System
	log     *slog.Logger
	current atomic.Pointer[state]
	watch   watch
}

// System is the machine's clocks. The zero value is the real ones.
type System struct {
	// Wall returns what the system clock shows at a reading of [time.Now].
	Wall func(now time.Time) time.Time
	// Uptime names the machine's boot, and says how long ago that was. The name is "" if it is not known.
	Uptime func() (boot string, uptime time.Duration)
}

// state is how the time is reckoned. It is replaced, and never changed.
type state struct {
	// The time was base at the monotonic reading since.
	base, since time.Time
	// slow has it run at nine tenths of the real speed.
	slow bool
	// gaps are in order.
	gaps []gap
	// calendar is what the system clock showed at since, or would have without a jump that is not yet believed.
	calendar time.Time
}

// gap is time that the clock has skipped, and that may never have passed.
type gap struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// maxGaps bounds the gaps. Past it the oldest two become one, which only keeps things for longer.
const maxGaps = 32

// New starts at the system's time.
func New(system System, log *slog.Logger) *Clock {
	if system.Wall == nil {
		system.Wall = func(now time.Time) time.Time { return now }
	}
	if system.Uptime == nil {
		system.Uptime = defaultUptime
	}
	c := &Clock{system: system, log: log}
	now, wall := c.read()
	c.current.Store(&state{base: wall, since: now, calendar: wall})
	c.watch = watch{wall: wall, since: now}
	return c
}

// defaultUptime is the machine's, except under testing/synctest, whose time has no monotonic reading and is not the machine's.
func defaultUptime() (boot string, _ time.Duration) {
	if now := time.Now(); now == now.Round(0) { //nolint:staticcheck // Equal would overlook that reading
		return "simulated", time.Duration(now.UnixNano())
	}
	return uptime()
}

// read returns a monotonic reading, and the system's time at that moment.
func (c *Clock) read() (now, wall time.Time) {
	now = time.Now()
	return now, c.system.Wall(now).Round(0)
}

func (s *state) after(elapsed time.Duration) time.Time {
	if s.slow {
		elapsed -= elapsed / 10
	}
	return s.base.Add(elapsed)
}

// at returns the same reckoning, starting from a later monotonic reading.
func (s *state) at(now time.Time) *state {
	elapsed := now.Sub(s.since)
	return &state{base: s.after(elapsed), since: now, slow: s.slow, gaps: s.gaps, calendar: s.calendar.Add(elapsed)}
}

// skipTo moves the time ahead, and remembers that as a gap.
func (s *state) skipTo(to time.Time) {
	s.gaps = append(slices.Clone(s.gaps), gap{From: s.base, To: to})
	if len(s.gaps) > maxGaps {
		s.gaps[1].From = s.gaps[0].From
		s.gaps = s.gaps[1:]
	}
	s.base = to
}

// Now has no monotonic reading, as a time that is read from a store has none.
func (c *Clock) Now() time.Time {
	if c == nil {
		return time.Now()
	}
	s := c.current.Load()
	return s.after(time.Since(s.since))
}

// Until is how long to wait for a time.
func (c *Clock) Until(t time.Time) time.Duration { return t.Sub(c.Now()) }

// Monotonic returns one of this clock's times as [time.Now] would have given it, or a moment earlier.
func (c *Clock) Monotonic(t time.Time) time.Time {
	if c == nil {
		return t
	}
	now := time.Now()
	return now.Add(c.Until(t))
}

// HasSkipped reports whether any time is not known to have passed.
func (c *Clock) HasSkipped() bool { return c != nil && len(c.current.Load().gaps) > 0 }

// Discount moves the start of a window past the time that has been skipped since, so that the window does not end early.
func (c *Clock) Discount(start time.Time) time.Time { return start.Add(c.Skipped(start)) }

// Age is how much time is known to have passed since t.
func (c *Clock) Age(t time.Time) time.Duration { return c.Now().Sub(c.Discount(t)) }

// Skipped is how much of the time since t is not known to have passed.
func (c *Clock) Skipped(t time.Time) (skipped time.Duration) {
	if c == nil {
		return 0
	}
	for _, g := range c.current.Load().gaps {
		skipped += max(min(g.To.Sub(g.From), g.To.Sub(t)), 0)
	}
	return skipped
}

// Ago returns the latest time since which d is known to have passed.
func (c *Clock) Ago(d time.Duration) time.Time {
	t := c.Now().Add(-d)
	if c == nil {
		return t
	}
	for _, g := range slices.Backward(c.current.Load().gaps) {
		if t.Before(g.To) {
			t = t.Add(-g.To.Sub(g.From))
		}
	}
	return t
}

// Calendar is the time to show to other machines: the system's, less any jump that it has just made.
func (c *Clock) Calendar() time.Time {
	if c == nil {
		return time.Now()
	}
	s := c.current.Load()
	return s.calendar.Add(time.Since(s.since))
}

// FromCalendar returns the time at which a date will have come by both this clock and [Clock.Calendar].
func (c *Clock) FromCalendar(date time.Time) time.Time {
	if ahead := c.Now().Sub(c.Calendar()); ahead > tolerance {
		return date.Add(ahead)
	}
	return date
}
