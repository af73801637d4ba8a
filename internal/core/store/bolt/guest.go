package bolt

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// After an upgrade, calls may still be running in the process that had the file before. See package handover.

// Join names this process's node, and says which others are alive. It comes before any operation.
func (s *Store) Join(node string, isAlive func(node string) bool) {
	s.node = []byte(node)
	s.isAlive = isAlive
}

func (s *Store) isOrphaned(node []byte) bool {
	return string(node) != string(s.node) && (s.isAlive == nil || !s.isAlive(string(node)))
}

// AdmitFor is Admit for another node, to which a Running record then belongs.
func (s *Store) AdmitFor(ctx context.Context, node string, r call.Record, limits store.Limits) (call.Record, bool, error) {
	return s.admit(ctx, []byte(node), &r, limits)
}

// node is the one to which a call belongs, if it is set running now.
func (b *batch) node() []byte {
	if b.guest != nil {
		return b.guest
	}
	return b.store.node
}
