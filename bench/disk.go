//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

// setUpDisk weighs a remembered Reference. Each store is weighed once, since that does not vary.
func setUpDisk(l *lab) []experiment {
	n := int(1e6 * *scale)
	backend := l.startRole("backend")
	weigh := func(work string, bytes func() float64) experiment {
		const reference = 32 + len(call.Fingerprint{})
		return experiment{
			rows:   []row{{work: "disk for a Reference " + work, beside: "it and its fingerprint", unit: " bytes"}},
			ours:   sync.OnceValue(func() []float64 { return figures(bytes()) }),
			theirs: func() []float64 { return figures(float64(reference)) },
		}
	}
	return []experiment{
		weigh("that was restored", func() float64 {
			l.fill("restored", n, call.Expired)
			return l.diskUsed("restored") / float64(n)
		}),
		weigh("whose call ran and expired", func() float64 { return l.weighCalls(n, backend) }),
		weigh("whose call ran and expired, on PostgreSQL", func() float64 { return l.weighRows(n, backend) }),
	}
}

// shortRetention has results expire while calls go on, as they do in a store that has been in use for days.
const shortRetention = "retention = '2s'\n"

// runAndExpire makes n calls, and stops the gateway once the last has expired.
func runAndExpire(gateway *server, n int) {
	defer gateway.stop(syscall.SIGTERM)
	callers := make([]*caller, connections)
	errs := make([]error, connections)
	var running sync.WaitGroup
	for i := range callers {
		callers[i] = dial(gateway)
		defer callers[i].Close()
		running.Go(func() {
			for made := i; made < n-1 && errs[i] == nil; made += connections {
				errs[i] = callers[i].exchange(newCall)
			}
		})
	}
	running.Wait()
	check(errors.Join(errs...))

	last, answer := newCall(nil)
	repeat := func(buffer []byte) ([]byte, string) { return append(buffer, last...), answer }
	check(callers[0].exchange(repeat))
	for callers[0].exchange(repeat) == nil {
		time.Sleep(100 * time.Millisecond)
	}
	if !bytes.Contains(callers[0].body, []byte("faultCode")) {
		check(fmt.Errorf("the last call did not expire: %s", callers[0].body))
	}
}

// weighCalls leaves out what does not grow with the References: the feed, and the free pages that held results.
func (l *lab) weighCalls(n int, backend *server) float64 {
	runAndExpire(l.startGateway("ran", backend, settings{top: shortRetention}), n)
	db := must(bbolt.Open(filepath.Join(l.path("ran"), "calls.db"), 0, &bbolt.Options{ReadOnly: true}))
	defer db.Close()
	total := 0
	check(db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bbolt.Bucket) error {
			if string(name) != "feed" {
				stats := b.Stats()
				total += stats.BranchAlloc + stats.LeafAlloc
			}
			return nil
		})
	}))
	log.Printf("%d calls that ran take %.1f MiB, in a file of %.1f", n, float64(total)/mebibyte, l.diskUsed("ran")/mebibyte)
	return float64(total) / float64(n)
}

// weighRows gives the table of calls with its indexes, as they stand. Days pass here in seconds, so vacuuming is hurried too.
func (l *lab) weighRows(n int, backend *server) float64 {
	database := pgtest.Start(l, "autovacuum_naptime=1s", "autovacuum_vacuum_cost_delay=0").Database(l)
	runAndExpire(l.startGateway("rows", backend, settings{top: fmt.Sprintf("%sstore = %q", shortRetention, database)}), n)
	return askNumber(database, "SELECT pg_total_relation_size('srgpd_calls')") / float64(n)
}

// diskUsed is the size of a bbolt store's file, less the room that has been set aside past its last page.
func (l *lab) diskUsed(dir string) float64 {
	file := must(os.Open(filepath.Join(l.path(dir), "calls.db")))
	defer file.Close()
	// The file may be in use, so this reads its two meta pages, each of which counts its pages.
	const pageCountOffset = 56
	var count uint64
	for page := range 2 {
		var field [8]byte
		must(file.ReadAt(field[:], int64(page*os.Getpagesize()+pageCountOffset)))
		count = max(count, binary.NativeEndian.Uint64(field[:]))
	}
	return float64(count) * float64(os.Getpagesize())
}

func askNumber(database, query string) (number float64) {
	ctx := context.Background()
	conn := must(pgx.Connect(ctx, database))
	defer conn.Close(ctx)
	check(conn.QueryRow(ctx, query).Scan(&number))
	return number
}
