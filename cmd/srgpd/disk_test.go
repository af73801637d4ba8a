//go:build unix

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// spoil changes one of a stopped daemon's files.
func (p *process) spoil(name string, change func(content []byte)) {
	p.t.Helper()
	path := filepath.Join(p.data(), name)
	content, err := os.ReadFile(path)
	if err != nil {
		p.t.Fatal(err)
	}
	before := bytes.Clone(content)
	change(content)
	if err := os.WriteFile(path, content, 0o600); err != nil || bytes.Equal(before, content) {
		p.t.Fatalf("%s is not changed: %v", name, err)
	}
}

func flipIn(text string) func([]byte) {
	return func(content []byte) {
		flipped := []byte(text)
		flipped[0] ^= 8
		copy(content, bytes.ReplaceAll(content, []byte(text), flipped))
	}
}

// restoreSaved moves the daemon to a new store that has what fsck has saved.
func (p *process) restoreSaved(file string) {
	p.env = append(p.env, "SRGPD_DATA="+filepath.Join(p.dir, "restored"))
	p.order(0, []string{"restore", "--run-queued", file})
	p.order(0, []string{"fsck"}, "Findings: 0.")
	p.start()
}

func TestDamageAfterAKillIsRefused(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		file   string
		change func([]byte)
		words  string
		lost   bool
	}{
		"the newest meta page": {file: "calls.db", words: "is a meta page", change: func(content []byte) {
			const commitAt = 64
			newest := content[:os.Getpagesize()]
			if other := content[os.Getpagesize():]; binary.NativeEndian.Uint64(other[commitAt:]) > binary.NativeEndian.Uint64(newest[commitAt:]) {
				newest = other
			}
			newest[32] ^= 1
		}},
		"the last frame": {file: "calls.journal", words: "cannot be read from byte", change: func(content []byte) {
			content[len(bytes.TrimRight(content, "\x00"))-1] ^= 1
		}},
		"a zeroed journal": {file: "calls.journal", words: "cannot be read from byte 0", lost: true, change: func(content []byte) { clear(content) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := rpctest.NewBackend(t)
			p := startCluster(t, "", 1, endpointFor(backend.URL(), ""))[0]
			callAll := func() {
				for i := range 10 {
					reference := fmt.Sprint("r", i)
					rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("run", reference), "Reference: "+reference, "Wait: 60").Expect(t, 200, "Call-State: done")
				}
			}
			callAll()
			p.order(1, []string{"fsck"}, "another srgpd is using")
			p.kill()
			p.spoil(c.file, c.change)
			saved := filepath.Join(p.dir, "saved")
			for _, command := range [][]string{{"serve", "--demo"}, {"backup", saved}, {"compact"}, {"fsck"}} {
				p.order(1, command, c.words, "srgpd fsck")
			}
			if c.lost {
				p.order(1, []string{"fsck", "--save", saved}, "LOST: ", "--accept-loss")
				if _, err := os.Stat(saved); err == nil {
					t.Error("it was saved all the same")
				}
				p.order(0, []string{"fsck", "--save", saved, "--accept-loss"}, "LOST: ")
				return
			}
			p.order(0, []string{"fsck", "--save", saved}, "is put right", "Calls: 10,", "!LOST")
			p.restoreSaved(saved)
			callAll()
			for reference, runs := range backend.Runs() {
				if len(runs) != 1 {
					t.Errorf("%s ran %d times", reference, len(runs))
				}
			}
		})
	}
}

func TestADamagedAnswerIsNamedAndSavedAsUnknown(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := startCluster(t, "", 1, endpointFor(backend.URL(), ""))[0]
	pay := func(reference, amount string) rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("echo", reference, amount), "Reference: "+reference, "Wait: 60")
	}
	pay("damaged", "paid 1000").Expect(t, 200, "paid 1000")
	pay("intact", "paid 5").Expect(t, 200)
	p.stop()
	p.spoil("calls.db", flipIn("1000&"))

	p.start()
	rpctest.Do(t, "GET", p.url+"/_/health", "").Expect(t, 200, `"status":"ok"`)
	pay("damaged", "paid 1000").Expect(t, 503, "answer is damaged", "!9000")
	rpctest.Do(t, "GET", p.url+"/_/health", "").Expect(t, 200, `"status":"damaged"`)
	rpctest.Do(t, "GET", p.url+"/_/metrics", "").Expect(t, 200, "srgpd_store_damaged 1")
	p.stop()
	if !strings.Contains(p.log(), "run srgpd fsck") {
		t.Error("the damage is not logged")
	}

	saved := filepath.Join(p.dir, "saved")
	p.order(0, []string{"fsck", "--save", saved}, `the call "damaged" at /b: its stored answer is damaged`, "Findings: 1.")
	p.restoreSaved(saved)
	pay("damaged", "paid 1000").Expect(t, 200, "Call-State: unknown", "it ran, but its answer was lost")
	pay("intact", "paid 5").Expect(t, 200, "Call-State: done", "paid 5")
	p.order(1, []string{"resolve", "damaged", "--rerun"}, "lost to damage")
	if runs := backend.Runs(); len(runs["damaged"]) != 1 || len(runs["intact"]) != 1 {
		t.Errorf("runs: %v", runs)
	}
}

// Without calls.synced, which a power cut may leave behind the times, a last frame that is not whole was never promised.
func TestADroppedFrameIsLogged(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "--demo").start()
	rpctest.Do(t, "POST", p.url+"/demo", rpctest.Call("demo.counter"), "Reference: r", "Wait: 60").Expect(t, 200)
	p.kill()
	p.spoil("calls.synced", func(content []byte) { clear(content) })
	p.spoil("calls.journal", func(content []byte) { content[len(bytes.TrimRight(content, "\x00"))-1] = 0 })
	p.start()
	rpctest.Do(t, "POLL", p.url+"/demo", "", "Reference: r", "Wait: 60").Expect(t, 200, "Call-State: unknown")
	p.stop()
	if !strings.Contains(p.log(), "last frame is not whole") {
		t.Error("it is not logged")
	}
}

// The row's other columns still name the call, but nothing is left of its fingerprint.
func TestADamagedRecordInPostgreSQLIsSavedAsUnknown(t *testing.T) {
	t.Parallel()
	database := pgtest.Start(t, "fsync=off").Database(t)
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL())
	p.env = []string{"SRGPD_STORE=" + database}
	post := func() rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("run", "r"), "Reference: r", "Wait: 60")
	}
	p.start()
	post().Expect(t, 200, "Call-State: done")
	p.order(0, []string{"fsck"}, "Calls: 1,", "Findings: 0.")
	p.stop()
	pgtest.Exec(t, database, `UPDATE srgpd_calls SET record = overlay(record PLACING '\x00000000' FROM 30)`)
	saved := filepath.Join(p.dir, "saved")
	p.order(0, []string{"fsck", "--save", saved}, `the call "r" at /b: its record is damaged`, "!LOST")
	p.env = nil
	p.restoreSaved(saved)
	post().Expect(t, 200, "Call-State: unknown")
	if runs := backend.RunsOf("r"); len(runs) != 1 {
		t.Errorf("it ran %d times", len(runs))
	}
}
