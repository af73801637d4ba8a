//go:build unix

package postgres

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

func TestBodiesThatAreKeptApart(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off")
	url := server.Database(t)
	s, ctx := node(t, url), t.Context()
	large := func(letter string) []byte { return bytes.Repeat([]byte(letter), largeBody+1) }
	expectKept := func(when, letters string) {
		t.Helper()
		for more := true; more; {
			var err error
			more, err = s.deleteUnusedBodies(ctx)
			must(t, err)
		}
		const kept = `SELECT coalesce(string_agg(chr(get_byte(body, 0)), '' ORDER BY body), '') FROM srgpd_bodies`
		if got := pgtest.Values[string](t, url, kept)[0]; got != letters {
			t.Errorf("%s, the bodies are %q, not %q", when, got, letters)
		}
	}

	for _, letter := range []string{"a", "b"} {
		r := newCall("/a", letter, call.Queued)
		r.Request.Body = large(letter)
		admit(t, s, r)
		admit(t, s, r)
	}
	expectKept("once admitted twice", "ab")
	key := call.Key{Endpoint: "/a", Reference: "a"}
	claimed, _, err := s.Claim(ctx, store.Turn{Endpoint: "/a"}, 2, store.Limits{}, time.Now())
	if err != nil || len(claimed) != 1 || !bytes.Equal(claimed[0].Request.Body, large("a")) {
		t.Fatalf("%d were claimed: %v", len(claimed), err)
	}
	runs := 0
	_, err = s.Update(ctx, key, func(r call.Record) (call.Record, error) {
		if runs++; runs > 1 {
			return r, call.ErrConflict
		}
		return settle(large("x"))(r)
	})
	if !errors.Is(err, call.ErrConflict) {
		t.Errorf("an answer that was overtaken: %v", err)
	}
	expectKept("after an answer that was overtaken", "ab")
	_, err = s.Update(ctx, key, settle(large("y")))
	must(t, err)
	_, err = s.Update(ctx, key, func(r call.Record) (call.Record, error) {
		r.Result.Body = large("z")
		return r, nil
	})
	must(t, err)
	expectKept("once answered and corrected", "bz")

	url = server.Database(t)
	copied := place(t, url, time.Minute)
	must(t, s.place.Export(ctx, func(contents store.Contents) error { return copied.Import(ctx, contents, false) }))
	_, _, err = copied.Compact(ctx)
	must(t, err)
	s = join(t, copied)
	expectKept("in a copy", "bz")
	queued, err := s.GetWithRequest(ctx, call.Key{Endpoint: "/a", Reference: "b"})
	must(t, err)
	if done, err := s.Update(ctx, key, call.Promise); !bytes.Equal(done.Result.Body, large("z")) || !bytes.Equal(queued.Request.Body, large("b")) {
		t.Errorf("the copy has a result of %d bytes and a request of %d: %v", len(done.Result.Body), len(queued.Request.Body), err)
	}

	pgtest.Exec(t, url, `UPDATE srgpd_bodies SET pointer = 'elsewhere' WHERE get_byte(body, 0) = ascii('b')`)
	if _, err := s.GetWithRequest(ctx, queued.Key); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("a request that is gone: %v", err)
	}
	if claimed, _, err := s.Claim(ctx, store.Turn{Endpoint: "/a"}, 1, store.Limits{}, time.Now()); claimed != nil || stateOf(t, s, "b") != call.Undelivered {
		t.Errorf("with its request gone, %d were claimed: %v", len(claimed), err)
	}
	_, err = s.Expire(ctx, time.Now(), time.Time{}, time.Since)
	must(t, err)
	expectKept("once expired", "b")
}
