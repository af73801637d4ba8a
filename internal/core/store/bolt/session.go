package bolt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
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
		if err := b.needRoom(expiryReserve); err != nil {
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
		b.bucket(sessionsBucket).Put([]byte(next.Token), b.cipher.EncodeSession(next)))
}

// ExpireKept implements [store.Store].
func (s *Store) ExpireKept(ctx context.Context, now time.Time) (more bool, err error) {
	var unreadable error
	err = s.write(ctx, func(b *batch) error {
		keys := b.keysBefore(keepBucket, now, expireStep)
		more = len(keys) == expireStep
		for _, key := range keys {
			holder, name := keptBy(key)
			if err := checkKeepEntry(b.cipher, key, b.bucket(holder).Get(name)); err != nil {
				unreadable = err
				continue
			}
			b.dirty = true
			if err := errors.Join(b.bucket(holder).Delete(name), b.bucket(keepBucket).Delete(key)); err != nil {
				return err
			}
		}
		return nil
	})
	err = cmp.Or(err, s.noteDamage(unreadable))
	return more && err == nil, err
}

// keptBy returns the bucket and the name that a key of the keep bucket is about.
func keptBy(key []byte) (holder, name []byte) {
	if name, isDocument := bytes.CutPrefix(key[8:], []byte(documentMark)); isDocument {
		return documentsBucket, name
	}
	return sessionsBucket, key[8:]
}

func sessionKeepKey(s call.Session) []byte { return append(appendTime(nil, s.Keep), s.Token...) }

func (t tables) session(token string) (call.Session, error) {
	data, err := t.get(sessionsBucket, []byte(token))
	if data == nil {
		return call.Session{}, err
	}
	return t.cipher.DecodeSession(token, data)
}
