package postgres

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The kinds of srgpd_kept. Their writes need no fence, and no batch.
const (
	sessionKind  byte = 's'
	documentKind byte = 'd'
)

const (
	insertKept = `INSERT INTO srgpd_kept VALUES ($1, $2, $3, nullif($4::bigint, 0)) ON CONFLICT (kind, name) DO `
	putKept    = insertKept + `UPDATE SET body = $3, keep = excluded.keep`
)

func (s *Store) kept(ctx context.Context, kind byte, name string) ([]byte, error) {
	bodies, err := query(ctx, s, pgx.RowTo[[]byte], `SELECT body FROM srgpd_kept WHERE kind = $1 AND name = $2`, kind, []byte(name))
	if len(bodies) == 0 {
		return nil, err
	}
	return bodies[0], nil
}

// updateKept writes only over what it read, and otherwise starts again.
func (s *Store) updateKept(ctx context.Context, kind byte, name string, change func(old []byte) ([]byte, time.Time, error)) error {
	for {
		old, err := s.kept(ctx, kind, name)
		if err != nil {
			return err
		}
		var changed int64
		switch next, keep, refusal := change(old); {
		case refusal != nil, bytes.Equal(old, next):
			return refusal
		case old == nil:
			changed, err = s.exec(ctx, insertKept+`NOTHING`, kind, []byte(name), next, nanos(keep))
		case len(next) == 0:
			changed, err = s.exec(ctx, `DELETE FROM srgpd_kept WHERE kind = $1 AND name = $2 AND body = $3`, kind, []byte(name), old)
		default:
			changed, err = s.exec(ctx, `UPDATE srgpd_kept SET body = $3, keep = nullif($4::bigint, 0) WHERE kind = $1 AND name = $2 AND body = $5`,
				kind, []byte(name), next, nanos(keep), old)
		}
		if err != nil || changed > 0 {
			return err
		}
	}
}

func sessionOf(token string, body []byte) (call.Session, error) {
	if body == nil {
		return call.Session{}, nil
	}
	return layout.DecodeSession(token, body)
}

// Session implements [store.Sessions].
func (s *Store) Session(ctx context.Context, token string) (call.Session, error) {
	body, err := s.kept(ctx, sessionKind, token)
	if err != nil {
		return call.Session{}, err
	}
	return sessionOf(token, body)
}

// UpdateSession implements [store.Sessions].
func (s *Store) UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error {
	return s.updateKept(ctx, sessionKind, token, func(old []byte) ([]byte, time.Time, error) {
		session, err := sessionOf(token, old)
		if err == nil {
			session, err = transition(session)
		}
		return layout.EncodeSession(session), session.Keep, err
	})
}

// Document implements [store.Documents].
func (s *Store) Document(ctx context.Context, name string) ([]byte, error) {
	return s.kept(ctx, documentKind, name)
}

// Documents implements [store.Documents]. No name has the byte FF, which UTF-8 lacks.
func (s *Store) Documents(ctx context.Context, prefix string) ([][]byte, error) {
	return query(ctx, s, pgx.RowTo[[]byte], `SELECT body FROM srgpd_kept WHERE kind = 'd' AND name >= $1 AND name < $2 ORDER BY name`,
		[]byte(prefix), []byte(prefix+"\xff"))
}

// PutDocument implements [store.Documents].
func (s *Store) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) (err error) {
	if len(body) == 0 {
		_, err = s.exec(ctx, `DELETE FROM srgpd_kept WHERE kind = 'd' AND name = $1`, []byte(name))
		return err
	}
	_, err = s.exec(ctx, putKept, documentKind, []byte(name), body, nanos(keep))
	if path, pauses := strings.CutPrefix(name, store.PausePrefix); pauses && err == nil {
		return s.touch(ctx, path) // which waits for any batch that has not seen the pause
	}
	return err
}

// UpdateDocument implements [store.Documents].
func (s *Store) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	return s.updateKept(ctx, documentKind, name, func(old []byte) ([]byte, time.Time, error) { return change(old), keep, nil })
}

// ExpireKept implements [store.Store].
func (s *Store) ExpireKept(ctx context.Context, now time.Time) (more bool, err error) {
	deleted, err := s.exec(ctx, `DELETE FROM srgpd_kept WHERE (kind, name) IN (
		SELECT kind, name FROM srgpd_kept WHERE keep < $1 ORDER BY keep LIMIT $2 FOR UPDATE SKIP LOCKED)`, nanos(now), expireStep)
	return deleted == expireStep, err
}
