package bolt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/call"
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
	var refusal error
	err := s.write(ctx, func(b *batch) error {
		old, err := b.session(token)
		if err != nil {
			return err
		}
		var next call.Session
		if next, refusal = transition(old); refusal == nil {
			b.dirty = true
			err = errors.Join(
				b.bucket(keepBucket).Delete(keepKey(old)),
				b.bucket(keepBucket).Put(keepKey(next), nil),
				b.bucket(sessionsBucket).Put([]byte(token), encodeSession(next)))
		}
		return err
	})
	return cmp.Or(err, refusal)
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

func keepKey(s call.Session) []byte { return append(appendTime(nil, s.Keep), s.Token...) }

func (t tables) session(token string) (call.Session, error) {
	data := t.bucket(sessionsBucket).Get([]byte(token))
	if data == nil {
		return call.Session{}, nil
	}
	return decodeSession(token, data)
}

// A stored session is this, and then each value after its name.
func sessionLayout(c *codec, s *call.Session) {
	c.times(&s.Used, &s.Keep)
	c.texts(&s.Client, &s.Endpoint)
}

func encodeSession(s call.Session) []byte {
	var c codec
	sessionLayout(&c, &s)
	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		c.texts(&name, new(s.Values[name]))
	}
	return c.data
}

func decodeSession(token string, data []byte) (call.Session, error) {
	s, c := call.Session{Token: token, Values: map[string]string{}}, codec{data: data, reading: true}
	sessionLayout(&c, &s)
	for len(c.data) > 0 {
		var name, value string
		c.texts(&name, &value)
		s.Values[name] = value
	}
	if !c.whole() {
		return s, errors.New("a stored session is malformed")
	}
	return s, nil
}
