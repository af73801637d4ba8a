package engine

import (
	"sync"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// watchers are the callers that wait for calls to change.
type watchers struct {
	mu    sync.Mutex
	byKey map[call.Key]*watcher // the head of a list
}

// watcher keeps only the latest change, so a slow caller holds up nothing.
type watcher struct {
	key        call.Key
	latest     chan store.Change
	prev, next *watcher
}

func (ws *watchers) add(key call.Key) *watcher {
	w := &watcher{key: key, latest: make(chan store.Change, 1)}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.byKey == nil {
		ws.byKey = map[call.Key]*watcher{}
	}
	w.next = ws.byKey[key]
	if w.next != nil {
		w.next.prev = w
	}
	ws.byKey[key] = w
	return w
}

func (ws *watchers) remove(w *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w.next != nil {
		w.next.prev = w.prev
	}
	switch {
	case w.prev != nil:
		w.prev.next = w.next
	case w.next != nil:
		ws.byKey[w.key] = w.next
	default:
		delete(ws.byKey, w.key)
	}
}

// tell passes a change to its call's watchers, and the zero Change to all.
func (ws *watchers) tell(change store.Change) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if change.State != 0 {
		ws.byKey[change.Key].tellAll(change)
		return
	}
	for _, w := range ws.byKey {
		w.tellAll(change)
	}
}

func (w *watcher) tellAll(change store.Change) {
	for ; w != nil; w = w.next {
		select {
		case <-w.latest:
		default:
		}
		w.latest <- change
	}
}
