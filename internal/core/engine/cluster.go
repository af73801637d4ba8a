package engine

import (
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// What follows is only for a store that other nodes share.

// shareProgressEvery is how often the other nodes are told of one call's progress, at most.
const shareProgressEvery = 250 * time.Millisecond

// changedInCluster takes in what a change means for calls that run elsewhere.
func (e *Engine) changedInCluster(change store.Change) {
	switch {
	case change.State == 0:
		e.remoteProgress.Clear()
	case change.Stop:
		e.stopHere(change.Key)
	case change.Progress != "":
		e.remoteProgress.Store(change.Key, change.Progress)
		e.announceProgress(change.Key)
	case change.State != call.Running:
		e.remoteProgress.Delete(change.Key)
		if ep := e.endpoint(change.Endpoint); ep != nil {
			ep.callEnded()
		}
	}
}

// shareProgress tells the other nodes of a call's latest progress, until that stops
// changing. One goroutine at a time does so for a call.
func (e *Engine) shareProgress(key call.Key, s *slot) {
	var shared *string
	for shared != s.progress.Load() {
		if !s.sharingProgress.CompareAndSwap(false, true) {
			return
		}
		shared = s.progress.Load()
		_ = e.cluster.Say(e.stopped, key, store.Note{Progress: *shared}) // the next may get through
		if !backoff.Sleep(e.stopped, shareProgressEvery) {
			return
		}
		s.sharingProgress.Store(false)
	}
}

// clusterSkipsLookup reports whether a call can go straight to Admit, which finds a
// repeat anyway. That saves a round trip, if nothing would be spent on a repeat.
func (e *Engine) clusterSkipsLookup(r *call.Record) bool {
	if e.cluster == nil || e.Draining() || e.endpoint(r.Endpoint) == nil {
		return false
	}
	return r.Session == "" && e.quota(r.Client).limiter == nil
}

// reserveInCluster counts a call that is not stored among those running on all nodes. It
// reports whether the endpoint's concurrency, which they share, has room for it.
func (e *Engine) reserveInCluster(ep *activeEndpoint, s *slot) (bool, error) {
	if e.cluster == nil {
		return true, nil
	}
	giveBack, err := e.cluster.Borrow(e.stopped, ep.Path, store.Limits{Running: ep.Concurrency})
	if err != nil || giveBack == nil {
		return false, e.storeError(err)
	}
	s.giveBack = giveBack
	return true, nil
}

// releaseInCluster undoes [Engine.reserveInCluster], if there is anything to undo.
func (s *slot) releaseInCluster() {
	if s.giveBack != nil {
		s.giveBack()
		s.giveBack = nil
	}
}
