//go:build linux

package main

import (
	"bufio"
	"compress/gzip"
	"crypto/rand"
	"encoding/binary"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

// fill makes a store of n calls that are all queued, or all expired.
//
// It writes them as a backup of format 1, which every build restores, so that each
// build gets a store in its own format.
func (l *lab) fill(dir string, n int, state call.State) {
	backup := must(os.Create(filepath.Join(l.dir, "backup")))
	defer os.Remove(backup.Name())
	defer backup.Close()
	writeBackup(backup, n, state)

	data := filepath.Join(l.dir, dir)
	if l.program != "" {
		restore := exec.CommandContext(l.Context(), l.program, "restore", "--run-queued", "--data", data, backup.Name())
		restore.Env = withoutSettings(os.Environ())
		restore.Stderr = os.Stderr
		check(restore.Run())
		return
	}
	must(backup.Seek(0, io.SeekStart))
	_, _, err := upkeep.Restore(l.Context(), backup, bolt.Dir{Path: data}, true)
	check(err)
}

func writeBackup(file *os.File, n int, state call.State) {
	must(file.WriteString("srgpd backup 1\n"))
	zipped := must(gzip.NewWriterLevel(file, gzip.BestSpeed))
	out := bufio.NewWriter(zipped)
	writePart := func(kind byte, fields ...string) {
		must(out.Write(appendTexts([]byte{kind}, fields...)))
	}
	request := ""
	if state == call.Queued {
		request = xmlrpcCall(benchMethod, 1)
	}

	now := time.Now()
	writePart('h', rand.Text(), string(binary.AppendUvarint(nil, uint64(now.UnixNano()))), "") // the secret, and the time
	for range n {
		writePart('c', string(newRecord(state, now)), request, "")
	}
	writePart('e', "", "", "")
	check(out.Flush())
	check(zipped.Close())
}

// newRecord is a call with a new Reference, as format 1 lays it out.
func newRecord(state call.State, now time.Time) []byte {
	accepted := uint64(now.UnixNano())
	var requestFormat call.Format
	var deadline, finished uint64
	if state == call.Queued {
		requestFormat = call.XMLRPC
		deadline = accepted + uint64(time.Hour)
	} else {
		finished = accepted
	}

	record := []byte{byte(state), byte(call.XMLRPC), byte(requestFormat), 0, 0} // then the result's format, and flags
	record = append(record, make([]byte, 4*4)...)                               // the counts of attempts, and a status
	for _, at := range []uint64{accepted, accepted, deadline, 0, finished} {    // the second is due, and the fourth started
		record = binary.BigEndian.AppendUint64(record, at)
	}
	record = append(record, make([]byte, 16)...) // the fingerprint
	// The client comes first, and the cause and two zones last.
	return appendTexts(record, "", benchPath, newReference(), benchMethod, "", "", "")
}

func appendTexts(data []byte, texts ...string) []byte {
	for _, text := range texts {
		data = binary.AppendUvarint(data, uint64(len(text)))
		data = append(data, text...)
	}
	return data
}
