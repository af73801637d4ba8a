package postgres

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Borrow implements [store.Cluster].
func (s *Store) Borrow(ctx context.Context, path string, limits store.Limits) (giveBack func(), err error) {
	var lent bool
	err = s.write(ctx, &write{endpoint: path, apply: func(b *batch) {
		e := b.endpoints[path]
		all := e.against(limits).All
		lent = !limits.Full(all) && (limits.Running != 1 || all.Queued == 0)
		if lent {
			e.newlyBorrowed++
			e.tally.All.Running++
		}
	}})
	if err != nil && lent {
		go s.publishBorrowed(path) // the database may count a slot that this node does not
	}
	if err != nil || !lent {
		return nil, err
	}
	return sync.OnceFunc(func() {
		s.borrowedMu.Lock()
		s.borrowed[path]--
		s.borrowedMu.Unlock()
		go s.publishBorrowed(path)
	}), nil
}

// touch passes through an endpoint's lock. Any write that does also stores how many slots this node has borrowed.
func (s *Store) touch(ctx context.Context, path string) error {
	return s.write(ctx, &write{endpoint: path, apply: func(*batch) {}})
}

// publishBorrowed tries until it has succeeded, or the store is closed.
func (s *Store) publishBorrowed(path string) {
	for {
		err := s.touch(s.closing, path)
		if err == nil || errors.Is(err, store.ErrClosed) || !backoff.Sleep(s.closing, time.Second) {
			return
		}
	}
}
