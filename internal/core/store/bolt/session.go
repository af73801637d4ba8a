package bolt

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Session implements [store.Sessions].
func (s *Store) Session(_ context.Context, token string) (session call.Session, err error) {
	err = s.view(func(t tables) (err error) {
		session, err = t.session(token)
		return err
	})
	return session, err
}

// UpdateSession implements [store.Sessions].
func (s *Store) UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error {
	return s.write(ctx, func(b *batch) error {
		old, err := b.session(token)
		if err != nil {
			return refusal{err}
		}
		next, err := transition(old)
		if err != nil {
			return refusal{err}
		}
		return b.putSession(old, next)
	})
}

func (b *batch) putSession(old, next call.Session) error {
	b.dirty = true
	return errors.Join(
		b.bucket(keepBucket).Delete(sessionKeepKey(old)),
		b.bucket(keepBucket).Put(sessionKeepKey(next), nil),
		b.bucket(sessionsBucket).Put([]byte(next.Token), layout.EncodeSession(next)))
}

// ExpireKept implements [store.Store].
func (s *Store) ExpireKept(ctx context.Context, now time.Time) (more bool, err error) {
	err = s.write(ctx, func(b *batch) error {
		keys := b.keysBefore(keepBucket, now, expireStep)
		more = len(keys) == expireStep
		for _, key := range keys {
			b.dirty = true
			holder := sessionsBucket
			name, isDocument := bytes.CutPrefix(key[8:], []byte(documentMark))
			if isDocument {
				holder = documentsBucket
			}
			if err := errors.Join(b.bucket(holder).Delete(name), b.bucket(keepBucket).Delete(key)); err != nil {
				return err
			}
		}
		return nil
	})
	return more && err == nil, err
}

func sessionKeepKey(s call.Session) []byte { return append(appendTime(nil, s.Keep), s.Token...) }

func (t tables) session(token string) (call.Session, error) {
	data := t.bucket(sessionsBucket).Get([]byte(token))
	if data == nil {
		return call.Session{}, nil
	}
	return layout.DecodeSession(token, data)
}
