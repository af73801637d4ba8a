package engine

import "github.com/srgpd/srgpd/internal/core/store"

// Disk says what is wrong with the store's data, if it can tell.
func (e *Engine) Disk() store.Condition {
	if disk, ok := e.store.(store.Disk); ok {
		return disk.Condition()
	}
	return store.Condition{}
}
