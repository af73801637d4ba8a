package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// UseSession counts a request toward a session of key's client and endpoint, and
// returns its Token. Given [call.NewSession] it makes one. For a Token that is
// dead, or another's, the error is [call.ErrNoSession].
func (e *Engine) UseSession(ctx context.Context, token string, key call.Key) (string, error) {
	return e.useSession(ctx, token, key, time.Time{})
}

// useSession also keeps the session stored until a call no longer needs it.
func (e *Engine) useSession(ctx context.Context, token string, key call.Key, needed time.Time) (string, error) {
	now := e.clock.Now()
	if token == call.NewSession {
		// The time comes first so that a store can add sessions in order.
		token = fmt.Sprintf("%011X%s", now.UnixMilli(), rand.Text())
		return token, e.storeError(e.store.UpdateSession(ctx, token, call.Open(token, key, now, needed)))
	}
	session, err := e.store.Session(ctx, token)
	session.Used = e.clock.Discount(session.Used)
	switch {
	case err != nil:
		return token, e.storeError(err)
	case !session.Serves(key, now):
		return token, call.ErrNoSession
	case session.Covers(now, needed):
		return token, nil
	}
	return token, e.storeError(e.store.UpdateSession(ctx, token, func(s call.Session) (call.Session, error) {
		s.Used = e.clock.Discount(s.Used)
		return call.Use(key, now, needed)(s)
	}))
}

// sessionValues returns what a call's session holds now, or nil if it has none.
func (e *Engine) sessionValues(r *call.Record) (map[string]string, error) {
	if r.Session == "" {
		return nil, nil
	}
	session, err := e.store.Session(e.stopped, r.Session)
	return session.Values, err
}

// saveSession comes before the answer is stored, so that whoever hears that a
// login worked finds its cookie there.
func (e *Engine) saveSession(r *call.Record, changes map[string]string) {
	if r.Session == "" || len(changes) == 0 {
		return
	}
	e.persist(r.Key, func() error {
		err := e.store.UpdateSession(e.stopped, r.Session, call.Change(changes))
		switch {
		case errors.Is(err, call.ErrSessionTooLarge):
			e.logAbout(r.Key, slog.LevelWarn, "a call's changes to its session were dropped", slog.Any("cause", err))
			return nil
		case errors.Is(err, call.ErrNoSession):
			return nil
		}
		return err
	})
}
