package clock

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const day = 24 * time.Hour

// machine has clocks that a test can set. The true time is the bubble's.
type machine struct {
	*testing.T
	wrong  time.Duration
	boot   string
	booted time.Time
	// harmful has a skip refused.
	harmful bool
	log     strings.Builder
}

func onMachine(t *testing.T, test func(*machine)) {
	synctest.Test(t, func(t *testing.T) { test(&machine{T: t, boot: "first", booted: time.Now()}) })
}

func (m *machine) start(saved []byte) *Clock {
	c := New(System{
		Wall:   func(now time.Time) time.Time { return now.Add(m.wrong) },
		Uptime: func() (string, time.Duration) { return m.boot, time.Since(m.booted) },
	}, slog.New(slog.NewTextHandler(&m.log, nil)))
	c.Resume(saved)
	m.run(c, 0)
	return c
}

// run checks a clock for a while, and that it never goes back.
func (m *machine) run(c *Clock, d time.Duration) {
	m.Helper()
	for end := time.Now().Add(d); ; time.Sleep(time.Second) {
		before := c.Now()
		c.Check(func(time.Time) bool { return !m.harmful })
		if c.Now().Before(before) {
			m.Fatalf("it went back from %v to %v", before, c.Now())
		}
		if !time.Now().Before(end) {
			return
		}
	}
}

func (m *machine) expectOff(c *Clock, want time.Duration) {
	m.Helper()
	if got := time.Until(c.Now()); got != want {
		m.Errorf("it is off the true time by %v, not %v", got, want)
	}
}

func TestAJumpIsLoggedAndNotFollowed(t *testing.T) {
	for _, jump := range []time.Duration{31 * day, 2 * time.Hour, -10 * time.Minute} {
		onMachine(t, func(m *machine) {
			c := m.start(nil)
			m.wrong = jump
			m.run(c, believeAfter-time.Second)
			m.expectOff(c, 0)
			if !c.Calendar().Equal(time.Now()) {
				m.Errorf("other machines are shown %v", c.Calendar())
			}
			m.wrong = 0
			m.run(c, 2*insistAfter)
			m.expectOff(c, 0)
			if log := m.log.String(); strings.Count(log, "\n") != 2 || !strings.Contains(log, "by="+jump.String()) {
				m.Errorf("the log has:\n%s", log)
			}
		})
	}
}

func TestAClockThatStaysAheadIsFollowedAndEndsNoWindow(t *testing.T) {
	for harmful, after := range map[bool]time.Duration{false: believeAfter, true: insistAfter} {
		onMachine(t, func(m *machine) {
			c := m.start(nil)
			stamp := c.Now()
			m.wrong = 31 * day
			m.harmful = harmful
			m.run(c, after-time.Second)
			m.expectOff(c, 0)
			m.run(c, time.Minute+time.Second)
			m.expectOff(c, 31*day)
			passed := after + time.Minute
			if got := c.Age(stamp); got != passed || !c.Ago(passed).Equal(stamp) || c.Skipped(c.Ago(time.Second)) != 0 {
				m.Errorf("%v is known to have passed, not %v, since %v", got, passed, c.Ago(passed))
			}
		})
	}
}

func TestAClockThatStaysBehindIsMetSlowly(t *testing.T) {
	onMachine(t, func(m *machine) {
		c := m.start(nil)
		m.wrong = -10 * time.Minute
		m.run(c, believeAfter)
		date := c.Calendar().Add(time.Hour)
		if wait := c.Until(c.FromCalendar(date)); wait != time.Hour {
			m.Errorf("a date that is an hour away comes in %v", wait)
		}
		m.run(c, 50*time.Minute)
		m.expectOff(c, -5*time.Minute)
		m.run(c, 2*time.Hour)
		m.expectOff(c, -10*time.Minute)
	})
}

func TestAStart(t *testing.T) {
	for name, c := range map[string]struct {
		stopped, wrong time.Duration
		rebooted       bool
		// These are how far off the true time it is at first and in the end, and how much it has then skipped.
		first, last, skipped time.Duration
	}{
		"after a long stop":              {stopped: 40 * day},
		"with the clock ahead":           {stopped: time.Hour, wrong: 31 * day, last: 31 * day, skipped: 31 * day},
		"with the clock behind":          {stopped: time.Minute, wrong: -10 * time.Minute, last: -10 * time.Minute},
		"after a reboot":                 {stopped: 3 * time.Minute, rebooted: true, skipped: 3 * time.Minute},
		"after a weekend with no power":  {stopped: 2 * day, rebooted: true, first: time.Minute - 2*day, skipped: 2 * day},
		"rebooted with the clock ahead":  {stopped: time.Minute, rebooted: true, wrong: 2 * time.Hour, last: 2 * time.Hour, skipped: 121 * time.Minute},
		"rebooted with the clock behind": {stopped: time.Minute, rebooted: true, wrong: -10 * time.Minute, last: -10 * time.Minute, skipped: time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			onMachine(t, func(m *machine) {
				stamp, saved := time.Now(), m.start(nil).Save(time.Minute)
				time.Sleep(c.stopped)
				m.wrong = c.wrong
				if c.rebooted {
					m.boot, m.booted = "second", time.Now()
				}
				started := m.start(saved)
				m.expectOff(started, c.first)
				if logged := strings.Contains(m.log.String(), "WARN"); logged != (c.wrong != 0 || c.first != 0) {
					m.Errorf("the log has:\n%s", &m.log)
				}
				m.run(started, 3*time.Hour)
				m.expectOff(started, c.last)
				if skipped := m.start(started.Save(time.Minute)).Skipped(stamp); skipped != c.skipped {
					m.Errorf("it has skipped %v, not %v", skipped, c.skipped)
				}
			})
		})
	}
}

func TestNodesKeepInStep(t *testing.T) {
	onMachine(t, func(m *machine) {
		right := m.start(nil)
		other := &machine{T: m.T, boot: "other", wrong: 2 * time.Hour}
		stamp, wrong := right.Now(), other.start(right.Save(time.Second))
		other.expectOff(wrong, time.Second)
		other.run(wrong, believeAfter)
		right.Follow(wrong.Save(time.Second))
		if !right.Now().Equal(wrong.Now()) || right.Skipped(stamp) != 2*time.Hour {
			m.Errorf("they have %v and %v, and the first has skipped %v", right.Now(), wrong.Now(), right.Skipped(stamp))
		}
	})
}

func TestManyGapsShortenNoWindow(t *testing.T) {
	onMachine(t, func(m *machine) {
		c := m.start(nil)
		stamp := c.Now()
		for range 2 * maxGaps {
			m.wrong += time.Hour
			m.run(c, believeAfter)
		}
		if gaps := len(c.current.Load().gaps); gaps != maxGaps || c.Skipped(stamp) < m.wrong {
			m.Errorf("%d gaps have %v of %v", gaps, c.Skipped(stamp), m.wrong)
		}
	})
}

func FuzzResume(f *testing.F) {
	log := slog.New(slog.DiscardHandler)
	f.Add(New(System{}, log).Save(time.Minute))
	f.Fuzz(func(t *testing.T, saved []byte) {
		c := New(System{}, log)
		c.Resume(saved)
		before := c.Now()
		if c.Follow(saved); c.Now().Before(before) {
			t.Errorf("it went back from %v to %v", before, c.Now())
		}
	})
}
