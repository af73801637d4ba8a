package engine

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// slotPool bounds the calls that run at an endpoint on this node. While the backend
// is down it lets one call through at a time, with growing pauses. That call is
// the health check: some servers take a bare connection badly.
//
// No call waits here. One that finds no slot is queued in the store, and the
// endpoint's dispatcher waits on behalf of them all.
type slotPool struct {
	mu sync.Mutex
	slotState
	limit int
	// concurrency is the setting, which limit is below if the backend has less room.
	concurrency int
	// backendRoom is how many calls the backend last said that it can hold.
	backendRoom     int
	backendSaysRoom bool
	window          window
	// byClient counts the busy slots, if clients must share them.
	byClient map[string]int
	// callEnded is told when a slot that was used is free again.
	callEnded func()

	// New calls must not pass the queue. So they get no slot while a dispatcher is
	// waiting for one, or has found more calls than slots, which is a backlog.
	dispatchersWaiting int
	backlog            bool
	// opened is closed when a slot can be taken. It is nil unless a dispatcher is waiting.
	opened chan struct{}

	// own is the endpoint's backend. others is nil unless methods have their own: see outage.go.
	own            health
	others         map[string]*health
	retryTimer     *time.Timer
	wakeDispatcher func()
}

// slotState is as much of a pool as is reported.
type slotState struct {
	busy   int
	paused bool
	// yielding and elsewhere are for an upgrade: see handover.go.
	yielding  bool
	elsewhere int
}

// slot is the right to have one call running.
type slot struct {
	pool *slotPool
	// health is that of its call's backend.
	health   *health
	progress atomic.Pointer[string]
	// key is set once the call is stored.
	key atomic.Pointer[call.Key]
	// stop is nil unless the backend is Stoppable.
	stop     chan struct{}
	stopOnce sync.Once
	// counted is the pool's byClient, if the slot is counted there under client.
	counted map[string]int
	client  string

	// sentAt is when its call was handed to the backend. window.go has the rest.
	sentAt       time.Time
	hasConnected bool
	stallAfter   time.Duration
	stallTimer   *time.Timer

	// sharingProgress is true while a goroutine is telling other nodes of the progress.
	sharingProgress atomic.Bool
	// giveBack is set while a call that is not stored is counted among all nodes' calls.
	giveBack func()
	room     memory.Room
}

// unlock wakes the dispatcher if what was done under the lock has freed a slot.
func (p *slotPool) unlock() {
	if p.opened != nil && p.hasFree() {
		close(p.opened)
		p.opened = nil
	}
	p.mu.Unlock()
}

func (p *slotPool) hasFree() bool {
	if p.yielding || p.busy+p.elsewhere >= p.concurrency {
		return false
	}
	if p.paused || p.busy >= p.limit || p.window.isFull(p.busy) {
		return false
	}
	return p.others != nil || p.own.mayBeTried()
}

func (p *slotPool) take() *slot {
	s := &slot{pool: p}
	if p.window.size > 0 {
		s.stallAfter = stallWhileOpening + 2*p.window.usualConnect
	}
	p.busy++
	if p.others == nil {
		s.sendTo(&p.own)
	}
	return s
}

// tryAcquire returns a slot for a new call, or nil if that has to queue.
func (p *slotPool) tryAcquire(r *call.Record, can call.Capabilities) *slot {
	p.mu.Lock()
	defer p.unlock()
	if p.backlog || p.dispatchersWaiting > 0 || !p.hasFree() {
		return nil
	}
	if p.others != nil && p.healthOf(r.Via).down != "" {
		return nil
	}
	if p.byClient != nil && !p.backendSaysRoom && store.OverShare(p.byClient[r.Client], p.limit-p.busy) {
		return nil
	}
	s := p.take()
	s.use(r, can)
	return s
}

// use gives a slot to a call. It needs the lock held.
func (s *slot) use(r *call.Record, can call.Capabilities) {
	s.sendTo(s.pool.healthOf(r.Via))
	if can.Stoppable {
		s.stop = make(chan struct{})
	}
	if s.pool.byClient != nil {
		s.counted = s.pool.byClient
		s.client = r.Client
		s.counted[r.Client]++
	}
}

// assign gives a slot from acquire to a call.
func (s *slot) assign(r *call.Record, can call.Capabilities) {
	s.pool.mu.Lock()
	defer s.pool.unlock()
	s.use(r, can)
}

// busyByClient is nil unless clients must share.
func (p *slotPool) busyByClient() map[string]int {
	p.mu.Lock()
	defer p.unlock()
	return maps.Clone(p.byClient)
}

// acquire waits for one slot, and takes up to n. It returns nil if ctx ends.
func (p *slotPool) acquire(ctx context.Context, n int) (slots []*slot) {
	p.mu.Lock()
	defer p.unlock()
	p.dispatchersWaiting++
	for ctx.Err() == nil && !p.hasFree() {
		if p.opened == nil {
			p.opened = make(chan struct{})
		}
		opened := p.opened
		p.mu.Unlock()
		select {
		case <-opened:
		case <-ctx.Done():
		}
		p.mu.Lock()
	}
	p.dispatchersWaiting--
	for ctx.Err() == nil && len(slots) < n && p.hasFree() {
		slots = append(slots, p.take())
	}
	if slots != nil {
		p.backlog = len(slots) < n
	}
	return slots
}

func (p *slotPool) setBacklog(backlog bool) {
	p.mu.Lock()
	defer p.unlock()
	p.backlog = backlog
}

func (p *slotPool) setPaused(paused bool) {
	p.mu.Lock()
	defer p.unlock()
	if p.paused && !paused {
		p.narrow(leastWindow, quickStep)
	}
	p.paused = paused
}

func (p *slotPool) state() slotState {
	p.mu.Lock()
	defer p.unlock()
	return p.slotState
}

// configure applies an endpoint's settings, at a start or a reload.
func (p *slotPool) configure(ep *activeEndpoint) {
	p.mu.Lock()
	defer p.unlock()
	limits := ep.limits
	p.concurrency = limits.Running
	p.own.tryAtOnce()
	for _, h := range p.others {
		h.tryAtOnce()
	}
	if ep.others == nil {
		p.others = nil
	} else if p.others == nil {
		p.others = map[string]*health{}
	}
	p.callEnded = ep.callEnded
	p.wakeDispatcher = ep.wakeDispatcher
	p.backendSaysRoom = ep.WatchCapacity != nil
	if !p.backendSaysRoom {
		p.limit = limits.Running
	}
	if !limits.Shared {
		p.byClient = nil
	} else if p.byClient == nil {
		p.byClient = map[string]int{}
	}
}

// setBackendRoom follows a backend whose room for calls varies. With no room the
// limit is still 1: a call must get through, to find out that the backend is down.
func (p *slotPool) setBackendRoom(room, concurrency int) {
	p.mu.Lock()
	defer p.unlock()
	if room > p.backendRoom {
		p.own.retryAt = time.Time{} // it may be back, so try it at once
		p.lanesChanged()
	}
	p.backendRoom = room
	p.limit = max(min(room, concurrency), 1)
}

func (p *slotPool) close() {
	p.mu.Lock()
	defer p.unlock()
	if p.retryTimer != nil {
		p.retryTimer.Stop()
	}
	p.window.size = 0 // its timer then does nothing
}

func (s *slot) release() {
	s.releaseInCluster()
	s.room.Release()
	p := s.pool
	p.mu.Lock()
	defer p.unlock()
	p.busy--
	s.stopProbing()
	s.stopStallTimer()
	if s.counted != nil {
		s.counted[s.client]--
	}
	if !s.sentAt.IsZero() {
		p.callEnded()
	}
}
