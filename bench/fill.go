//go:build linux

package main

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"os/exec"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// fill makes a store of n calls that are all queued, or all expired, as a restore does.
//
// Another program is given them as a backup of format 1, which every build restores, so that
// each build gets a store in its own format.
func (l *lab) fill(dir string, n int, state call.State) {
	if l.program == "" {
		check(bolt.Dir{Path: l.path(dir)}.Import(l.Context(), contentsOf(n, state), false))
		return
	}
	backup := must(os.Create(l.path("backup")))
	defer os.Remove(backup.Name())
	defer backup.Close()
	writeBackup(backup, contentsOf(n, state))
	restore := exec.CommandContext(l.Context(), l.program, "restore", "--run-queued", "--data", l.path(dir), backup.Name())
	restore.Env = withoutSettings(os.Environ())
	restore.Stderr = os.Stderr
	check(restore.Run())
}

// callInterval is the time between the expired calls, on average.
const callInterval = 10 * time.Millisecond

func contentsOf(n int, state call.State) store.Contents {
	now := time.Now()
	items := func(yield func(store.Item, error) bool) {
		for left := n; left > 0; left-- {
			var r *call.Record
			if state == call.Queued {
				r = queuedCall(now)
			} else {
				r = expiredCall(now.Add(-time.Duration(left)*callInterval - rand.N(callInterval)))
			}
			if !yield(store.Item{Call: r}, nil) {
				return
			}
		}
	}
	return store.Contents{Secret: []byte(newReference()), Items: items}
}

func acceptedCall(at time.Time) *call.Record {
	r := &call.Record{
		Key:    call.Key{Endpoint: benchPath, Reference: newReference()},
		Method: benchMethod, Format: call.XMLRPC, Accepted: at, Due: at, Deadline: at.Add(time.Hour),
	}
	binary.BigEndian.PutUint64(r.Fingerprint[:], rand.Uint64())
	binary.BigEndian.PutUint64(r.Fingerprint[8:], rand.Uint64())
	return r
}

func queuedCall(accepted time.Time) *call.Record {
	r := acceptedCall(accepted)
	r.State = call.Queued
	r.Request = call.Payload{Format: call.XMLRPC, Body: []byte(xmlrpcCall(benchMethod, 1))}
	return r
}

// expiredCall has times that differ as real ones do, so that it packs no better.
func expiredCall(accepted time.Time) *call.Record {
	r := acceptedCall(accepted)
	r.State = call.Expired
	r.Attempt = 1
	r.Started = accepted.Add(rand.N(time.Millisecond))
	r.Finished = r.Started.Add(rand.N(100 * time.Millisecond))
	return r
}

func writeBackup(file *os.File, contents store.Contents) {
	must(file.WriteString("srgpd backup 1\n"))
	zipped := must(gzip.NewWriterLevel(file, gzip.BestSpeed))
	out := bufio.NewWriter(zipped)
	writePart := func(kind byte, fields ...string) {
		must(out.Write(appendTexts([]byte{kind}, fields...)))
	}
	writePart('h', string(contents.Secret), string(binary.AppendUvarint(nil, layout.Nanos(time.Now()))), "")
	for item := range contents.Items {
		writePart('c', string(inFormat1(item.Call)), string(item.Call.Request.Body), "")
	}
	writePart('e', "", "", "")
	check(out.Flush())
	check(zipped.Close())
}

func inFormat1(r *call.Record) []byte {
	record := []byte{byte(r.State), byte(r.Format), byte(r.Request.Format), 0, 0} // then the result's format, and flags
	record = binary.BigEndian.AppendUint32(record, uint32(r.Attempt))
	record = append(record, make([]byte, 3*4)...) // the other counts of attempts, and a status
	for _, at := range []time.Time{r.Accepted, r.Due, r.Deadline, r.Started, r.Finished} {
		record = binary.BigEndian.AppendUint64(record, layout.Nanos(at))
	}
	record = append(record, r.Fingerprint[:]...)
	// The cause and two zones come last.
	return appendTexts(record, r.Client, r.Endpoint, r.Reference, r.Method, "", "", "")
}

func appendTexts(data []byte, texts ...string) []byte {
	for _, text := range texts {
		data = binary.AppendUvarint(data, uint64(len(text)))
		data = append(data, text...)
	}
	return data
}
