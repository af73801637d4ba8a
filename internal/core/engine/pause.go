package engine

import (
	"context"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

const pausedCause = "the endpoint is paused for maintenance"

// Pause keeps an endpoint's calls in the queue, on every node and through
// restarts, or lets them go again. Those that are running go on.
func (e *Engine) Pause(ctx context.Context, path string, paused bool) error {
	var document []byte
	if paused {
		document = []byte(path)
	}
	if err := e.store.PutDocument(ctx, store.PausePrefix+path, document, time.Time{}); err != nil {
		return e.storeError(err)
	}
	return e.storeError(e.readPauses(e.current.Load()))
}

// readPauses brings the endpoints into line with the store.
func (e *Engine) readPauses(g *generation) error {
	e.readingPauses.Lock()
	defer e.readingPauses.Unlock()
	paused, err := e.store.Documents(e.stopped, store.PausePrefix)
	if err != nil {
		return err
	}
	for path, ep := range g.endpoints {
		namesThis := func(document []byte) bool { return string(document) == path }
		ep.slots.setPaused(slices.ContainsFunc(paused, namesThis))
	}
	return nil
}
