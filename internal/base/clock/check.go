package clock

import "time"

const (
	// tolerance is the difference between two clocks that is no jump.
	tolerance = 2 * time.Second
	// believeAfter is how long the system clock must keep to a new time before that is taken for right.
	believeAfter = 10 * time.Minute
	// insistAfter is when it is followed even if that does harm.
	insistAfter = time.Hour
)

// watch is what has been seen of the system clock.
type watch struct {
	// It showed wall at the monotonic reading since, and has not jumped since then.
	wall, since time.Time
	// believed is set if it need not prove itself for believeAfter.
	believed bool
}

// Check looks at the system clock, as it must every second or so, and reports whether there is news to save.
//
// A system clock that has jumped is left alone until it is believed. If it is ahead, this clock then
// skips to it, once harmless agrees. If it is behind, this clock runs slowly until they meet, since going
// back would stall all that is due. Neither ends any window early.
func (c *Clock) Check(harmless func(skipTo time.Time) bool) (changed bool) {
	now, wall := c.read()
	next := c.current.Load().at(now)
	ahead := wall.Sub(next.base)
	w := &c.watch
	if jump := wall.Sub(w.wall) - now.Sub(w.since); jump.Abs() > tolerance {
		*w = watch{wall: wall, since: now}
		c.logJump(jump, ahead)
	}

	steady := now.Sub(w.since)
	believed := w.believed || steady >= believeAfter
	if believed || ahead.Abs() <= tolerance {
		next.calendar = wall
	}
	wasSlow := next.slow
	next.slow = believed && (ahead < -tolerance || wasSlow && ahead < 0)
	if next.slow && !wasSlow {
		c.log.Warn("the system clock has stayed behind, so srgpd's time runs slowly until they meet", "by", rounded(-ahead))
	}
	if believed && ahead > tolerance && (steady >= insistAfter || harmless(wall)) {
		next.skipTo(wall)
		changed = true
		c.log.Info("srgpd's time has moved ahead to the system clock's", "by", rounded(ahead))
	}
	c.current.Store(next)
	return changed
}

func (c *Clock) logJump(jump, ahead time.Duration) {
	if ahead.Abs() <= tolerance {
		c.log.Warn("the system clock has jumped, and agrees with srgpd's time again", "by", rounded(jump))
		return
	}
	c.log.Warn("the system clock has jumped, and srgpd keeps its own time", "by", rounded(jump), "ahead", rounded(ahead))
}

func rounded(d time.Duration) string { return d.Round(time.Second).String() }
