package postgres

import (
	"context"
	"encoding/hex"
	"errors"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// pollEvery is how late a change can be heard of, if its NOTIFY does not come.
const pollEvery = 500 * time.Millisecond

func (s *Store) channel() string {
	d := digestOf(s.meta.secret, call.Key{})
	return "srgpd_" + hex.EncodeToString(d[:signatureSize])
}

// tail tells watchers of the other nodes' changes. It reads them from the feed,
// so a NOTIFY only says when to look, and one that is lost loses nothing.
func (s *Store) tail(from position) {
	woken := make(chan struct{}, 1)
	s.tasks.Go(func() {
		for s.closing.Err() == nil {
			s.listen(woken)
			backoff.Sleep(s.closing, pollEvery)
		}
	})
	ticks := time.NewTicker(pollEvery)
	defer ticks.Stop()
	failed := false
	on := s.link.accepted.Load()
	for {
		select {
		case <-woken:
		case <-ticks.C:
		case <-s.closing.Done():
			return
		}
		if now := s.link.accepted.Load(); now != on {
			on = now
			failed = true
		}
		var err error
		from, err = s.catchUp(from, failed)
		failed = err != nil && !errors.Is(err, store.ErrClosed)
	}
}

// catchUp tells watchers of all that follows a position, and returns the new one.
func (s *Store) catchUp(from position, afterFailure bool) (_ position, err error) {
	if afterFailure { // the server that is back may be another, with less of the feed
		from, err = s.currentPosition(s.closing)
		if err != nil {
			return from, err
		}
		s.lockAndNotify([]store.Change{{}}) // which says that changes may have been missed
	}
	for more := true; more; {
		var changes []store.Change
		from, more, err = s.readFeed(s.closing, from, s.node(), func(e entry) bool {
			changes = append(changes, e.Change)
			return true
		})
		s.lockAndNotify(changes)
	}
	return from, err
}

func (s *Store) lockAndNotify(changes []store.Change) {
	if changes != nil {
		s.watchMu.Lock()
		defer s.watchMu.Unlock()
		s.notify(changes...)
	}
}

// listen returns when its connection fails, or the database has gone silent.
func (s *Store) listen(woken chan<- struct{}) {
	ctx, cancel := context.WithCancel(s.link.context())
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig)
	if err != nil {
		return
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = conn.Close(ctx) // it has failed, or the store is closing
	}()
	if _, err := conn.Exec(ctx, `LISTEN `+s.channel()); err != nil {
		return
	}
	wakeup.Nudge(woken) // for what was written while nobody listened
	for {
		notice, err := conn.WaitForNotification(ctx)
		if err != nil {
			return
		}
		if notice.Payload != strconv.FormatInt(s.node(), 10) {
			wakeup.Nudge(woken)
		}
	}
}
