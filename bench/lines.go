//go:build linux

package main

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"path/filepath"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/postgres"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

// keyedCall has a Reference and an Order-Key that no call has had.
func keyedCall(buffer []byte) ([]byte, string) {
	headers := "Reference: " + newReference() + "\r\nOrder-Key: " + newReference()[:12] + "\r\n"
	return numberedCall(buffer, headers, mathrand.IntN(1e9))
}

func setUpLines(l *lab) []experiment {
	return lineExperiments(l, "", func(dir string) (store.Place, string) { return bolt.Dir{Path: filepath.Join(l.dir, dir)}, "" })
}

func setUpSharedLines(l *lab) []experiment {
	server := pgtest.Start(l)
	return lineExperiments(l, ", on PostgreSQL", func(string) (store.Place, string) {
		url := server.Database(l)
		return must(postgres.Parse(url, time.Minute)), fmt.Sprintf("store = %q", url)
	})
}

// lineExperiments takes a function that makes a place for a store, and the setting that names it.
func lineExperiments(l *lab, where string, newPlace func(dir string) (store.Place, string)) []experiment {
	backend := l.startRole("backend")
	start := func(dir string, waiting int) *server {
		place, setting := newPlace(dir)
		check(place.Import(l.Context(), stuckLine(waiting), false))
		return l.startGateway(dir, backend, settings{top: setting, endpoint: "queue = 2000000"})
	}
	n := int(1e6 * *scale)
	empty := start("empty", 0)
	long := start("long", n)
	short := start("short", n/10)
	rate := func(s *server, next requests) float64 { return loadOnce(s, backend, connections, next).rate }

	distinct := experiment{
		rows:   []row{{work: "calls with distinct keys" + where, beside: "calls with none", unit: perSecond}},
		ours:   func() []float64 { return figures(rate(empty, keyedCall)) },
		theirs: func() []float64 { return figures(rate(empty, newCall)) },
	}
	work := fmt.Sprintf("the same, with %g million waiting on one other key", float64(n)/1e6)
	beside := experiment{
		rows: []row{
			{work: work, beside: "none waiting", unit: perSecond},
			{work: "its heap after that load", beside: "a tenth of them", unit: " MiB"},
		},
		ours: func() []float64 { return figures(rate(long, keyedCall), long.heap()) },
		theirs: func() []float64 {
			rate(short, keyedCall)
			heap := short.heap()
			return figures(rate(empty, keyedCall), heap)
		},
	}
	return []experiment{distinct, beside}
}

// stuckLine is a store in which calls wait behind one that is unknown.
func stuckLine(waiting int) store.Contents {
	now := time.Now()
	r := call.Record{
		Method: benchMethod, Format: call.XMLRPC, State: call.Unknown,
		Accepted: now, Due: now, Deadline: now.Add(time.Hour), Finished: now,
		Order:   call.Order{OrderKey: "8000 stuck"}, // which sorts among the other keys
		Request: call.Payload{Format: call.XMLRPC, Body: []byte(xmlrpcCall(benchMethod, 1))},
	}
	items := store.ItemsOf(func(emit func(store.Item) error) error {
		for range waiting + 1 {
			r.Key = call.Key{Endpoint: benchPath, Reference: newReference()}
			r.Place++
			if err := emit(store.Item{Call: new(r)}); err != nil {
				return err
			}
			r.State = call.Queued
			r.Finished = time.Time{}
		}
		return nil
	})
	return store.Contents{Secret: []byte(rand.Text()), Items: items}
}
