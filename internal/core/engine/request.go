package engine

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/call"
)

// FindWithRequest is [Engine.Find], with the request of a call that still has one.
func (e *Engine) FindWithRequest(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := e.store.GetWithRequest(ctx, key)
	return r, e.storeError(err)
}
