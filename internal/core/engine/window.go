package engine

import "time"

// A server has room for only so many connections that it has not accepted yet: Python's stock one has five.
// Past that, the system drops them in silence and they are tried again after seconds, or are reset after the
// request has left, which makes a call unknown. So a queue that has built up is let through by degrees,
// and fewer calls are let through when connections stall.

const (
	leastWindow = 4
	// The window grows by a quarter at each step, and steps are slower once a connection has stalled.
	quickStep = 100 * time.Millisecond
	slowStep  = time.Second
	// A connection has stalled if it takes this much longer than is usual. While the window is
	// wide open nobody watches the clock, and only a delay as long as the system's first retry counts.
	stallWhileOpening = 250 * time.Millisecond
	stallWhenOpen     = 900 * time.Millisecond
)

// window is a bound on a pool's busy slots that is below its limit for a while.
type window struct {
	// size is 0 when there is no such bound.
	size  int
	step  time.Duration
	timer *time.Timer
	// stalledAt is when it was last narrowed.
	stalledAt time.Time
	// usualConnect is a moving average of how long it takes to reach the backend.
	usualConnect time.Duration
}

func (w *window) isFull(busy int) bool { return w.size > 0 && busy >= w.size }

// openGradually is for a queue that has built up before this node could send.
func (p *slotPool) openGradually() {
	p.mu.Lock()
	defer p.unlock()
	p.narrow(leastWindow, quickStep)
}

// narrow needs the lock held. A backend that says how much room it has needs no window.
func (p *slotPool) narrow(size int, step time.Duration) {
	w := &p.window
	if size >= p.limit || p.backendSaysRoom {
		return
	}
	w.size = size
	w.step = step
	if w.timer == nil {
		w.timer = time.AfterFunc(step, p.widen)
	} else {
		w.timer.Reset(step)
	}
}

func (p *slotPool) widen() {
	p.mu.Lock()
	defer p.unlock()
	w := &p.window
	w.size += w.size / 4
	if w.size == 0 || w.size >= p.limit {
		w.size = 0
		return
	}
	w.timer.Reset(w.step)
}

// connecting comes just before a slot's call is handed to its backend.
func (s *slot) connecting() {
	s.sentAt = time.Now()
	if s.stallAfter == 0 {
		return
	}
	s.stallTimer = time.AfterFunc(s.stallAfter, func() {
		s.pool.mu.Lock()
		defer s.pool.unlock()
		s.pool.stalled()
	})
}

// connected learns from how long that took. It needs the lock held, and counts only the first time.
func (s *slot) connected() {
	if s.hasConnected {
		return
	}
	s.hasConnected = true
	s.stopStallTimer()
	w := &s.pool.window
	took := time.Since(s.sentAt)
	if s.stallTimer == nil && took > stallWhenOpen+2*w.usualConnect {
		s.pool.stalled()
	}
	w.usualConnect += (took - w.usualConnect) / 16
}

func (s *slot) stopStallTimer() {
	if s.stallTimer != nil {
		s.stallTimer.Stop()
	}
}

// stalled halves the window, once for all connections that stall together.
func (p *slotPool) stalled() {
	if p.busy <= leastWindow || time.Since(p.window.stalledAt) < slowStep {
		return
	}
	p.window.stalledAt = time.Now()
	busy := p.busy
	if p.window.size > 0 {
		busy = min(busy, p.window.size)
	}
	p.narrow(max(busy/2, leastWindow), slowStep)
}
