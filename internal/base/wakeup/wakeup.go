// Package wakeup tells many watchers that something has changed, at no cost to
// whoever changed it.
package wakeup

import (
	"maps"
	"slices"
	"sync"
)

// Nudge wakes the reader of a channel with room for one. Those that come while one is waiting count as one.
func Nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Signal is ready to use as its zero value.
type Signal struct {
	mu       sync.Mutex
	watchers map[*func()]struct{}
	// pending is whether watchers have yet to be woken for a change, and waking
	// whether a goroutine is running wakeAll.
	pending, waking bool
}

// Watch has wake called after each change, or run of changes, until stop is.
// wake must not block.
func (s *Signal) Watch(wake func()) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watchers == nil {
		s.watchers = map[*func()]struct{}{}
	}
	s.watchers[&wake] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.watchers, &wake)
	}
}

// Watched reports whether anyone is watching.
func (s *Signal) Watched() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.watchers) > 0
}

// Notify returns at once, however many are watching.
func (s *Signal) Notify() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = len(s.watchers) > 0
	if s.pending && !s.waking {
		s.waking = true
		go s.wakeAll() // which blocks on nothing, and so ends by itself
	}
}

func (s *Signal) wakeAll() {
	for {
		s.mu.Lock()
		if !s.pending {
			s.waking = false
			s.mu.Unlock()
			return
		}
		s.pending = false
		watchers := slices.Collect(maps.Keys(s.watchers))
		s.mu.Unlock()
		for _, wake := range watchers {
			(*wake)()
		}
	}
}

// Group has a signal for each key that is being watched. The zero value is ready.
type Group[K comparable] struct {
	mu      sync.Mutex
	signals map[K]*Signal
}

// Watch is [Signal.Watch] for one key.
func (g *Group[K]) Watch(key K, wake func()) (stop func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.signals[key]
	if s == nil {
		if g.signals == nil {
			g.signals = map[K]*Signal{}
		}
		s = &Signal{}
		g.signals[key] = s
	}
	unwatch := s.Watch(wake)
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		unwatch()
		if !s.Watched() && g.signals[key] == s {
			delete(g.signals, key)
		}
	}
}

// Notify is [Signal.Notify] for one key.
func (g *Group[K]) Notify(key K) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if s := g.signals[key]; s != nil {
		s.Notify()
	}
}

// NotifyAll notifies every key.
func (g *Group[K]) NotifyAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, s := range g.signals {
		s.Notify()
	}
}
