//go:build unix

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestABackupUnderLoad(t *testing.T) { t.Parallel(); testBackupUnderLoad(t, "", "") }

func testBackupUnderLoad(t *testing.T, database, spare string) {
	backend := rpctest.NewBackend(t)
	settings := "log.level = 'warn'\n" + endpointFor(backend.URL(), "")
	p := startCluster(t, database, 1, settings)[0]
	before := rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("run", "before"), "Reference: before", "Wait: 60").Expect(t, 200)
	rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("block", "running"), "Reference: running", "Wait: 0").Expect(t, 202)
	rpctest.Do(t, "POST", p.url+"/b", rpctest.Call("run", "queued"), "Reference: queued", "Wait: 0", "Not-Before: 600").Expect(t, 202)
	await, stop := keepCalling(t, []*process{p})
	await(40)
	file := filepath.Join(p.dir, "backup")
	p.order(0, []string{"backup", file}, "Backed up")
	await(10)
	answers := stop()
	p.order(1, []string{"backup", p.args[1]}, "is not a backup")
	p.order(1, []string{"restore", file}, "another srgpd is using")
	p.order(1, []string{"compact"}, "another srgpd is using")
	backend.Release()
	p.stop()
	p.order(1, []string{"restore", file}, "there are calls already")
	p.order(0, []string{"compact"}, "Compacted")

	// The long path is more than a socket's may be.
	p.env = append(p.env, "SRGPD_STORE="+spare, "SRGPD_DATA="+filepath.Join(p.dir, strings.Repeat("long", 30)))
	whole, _ := os.ReadFile(file)
	p.order(1, []string{"restore", rpctest.WriteFile(t, file+".cut", string(whole[:len(whole)-9]))}, "cut short")
	p.order(1, []string{"backup", file}, "there is no store")
	p.order(0, []string{"restore", file}, "are now unknown")
	p.start()
	poll := func(reference string) rpctest.Answer {
		return rpctest.Do(t, "POLL", p.url+"/b", "", "Reference: "+reference)
	}
	poll("before").Expect(t, 200, before.Body)
	poll("running").Expect(t, 200, "Call-State: unknown", "restored from a backup")
	poll("queued").Expect(t, 200, "Call-State: unknown")
	kept := 0
	for reference, answer := range answers {
		if got := poll(reference); got.Header.Get("Call-State") == "done" {
			got.Expect(t, 200, answer)
			kept++
		}
		if runs := backend.RunsOf(reference); len(runs) != 1 {
			t.Errorf("%s ran %d times", reference, len(runs))
		}
	}
	if kept < 40 || kept == len(answers) {
		t.Errorf("the backup has %d of %d answers", kept, len(answers))
	}
	p.order(0, []string{"audit"}, "restore")
	p.order(0, []string{"backup", file})

	p.stop()
	p.env = append(p.env, "SRGPD_STORE=", "SRGPD_DATA="+t.TempDir())
	p.order(0, []string{"restore", "--run-queued", rpctest.WriteFile(t, file, string(whole))})
	p.start()
	poll("queued").Expect(t, 202, "Call-State: queued")
	poll("running").Expect(t, 200, "Call-State: unknown")
}

func testMigration(t *testing.T, database string) {
	backend := rpctest.NewBackend(t)
	p := startCluster(t, "", 1, endpointFor(backend.URL(), ""))[0]
	bodies := map[string]string{}
	for i := range 30 {
		reference, method := fmt.Sprint("r", i), []string{"run", "drop", "echo"}[i%3]
		bodies[reference] = rpctest.Call(method, reference, strings.Repeat("é", i*1000))
		rpctest.Do(t, "POST", p.url+"/b", bodies[reference], "Reference: "+reference, "Wait: 60").Expect(t, 200)
	}
	bodies["later"] = rpctest.Call("run", "later")
	token := rpctest.Do(t, "POST", p.url+"/b", bodies["later"], "Reference: later", "Not-Before: 600", "Wait: 0", "Token: new").Expect(t, 202).Header.Get("Token")
	answers := func() string {
		var all strings.Builder
		for _, reference := range append(strings.Fields("later r0 r1 r2"), "r29") {
			all.WriteString(rpctest.Do(t, "POST", p.url+"/b", bodies[reference], "Reference: "+reference, "Wait: 0", "Token: "+token).Header.Get("Token"))
		}
		for i := range 30 {
			all.WriteString(rpctest.Do(t, "POLL", p.url+"/b", "", fmt.Sprint("Reference: r", i)).Body)
		}
		return all.String() + rpctest.Do(t, "GET", p.url+"/b/calls/", "").Expect(t, 200, "later").Body + rpctest.Do(t, "GET", p.url+"/_/notify-secret", "").Body
	}
	want := answers()
	for _, c := range []struct{ from, to, store string }{{p.data(), database, database}, {database, p.data(), ""}} {
		p.order(1, []string{"migrate", c.from, c.to}, "another srgpd is using")
		p.stop()
		p.order(0, []string{"migrate", c.from, c.to}, "Calls: 31, unfinished: 1.", "!unknown")
		p.order(1, []string{"serve", "--demo"}, "has been migrated to")
		p.order(1, []string{"backup", filepath.Join(p.dir, "backup")}, "is out of date")
		p.env = append(p.env, "SRGPD_STORE="+c.store)
		if p.start(); answers() != want || !strings.HasPrefix(want, token) {
			t.Errorf("the answers differ in %s", c.to)
		}
	}
	p.order(1, []string{"migrate", database, t.TempDir()}, "is out of date")
	p.order(0, []string{"migrate", "--again", database, t.TempDir()}, "now unknown: 1")
	for _, mistyped := range []string{"postgres:/u@h/d", "host=h password=secret", "u:secret@h:5432/d", "file:missing", "postgres://u:a@secret@h/d"} {
		p.order(1, []string{"migrate", p.data(), mistyped}, "the target: ", "!secret")
	}
	p.order(1, []string{"compact", "--store", database, "--data", p.data()}, "--data would not be used")
	if runs := backend.Runs(); len(runs) != 30 || len(runs["r0"]) != 1 {
		t.Errorf("runs: %v", runs)
	}
}

func TestACommandThatFindsNoStoreSaysWhetherItReadSettings(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	file := rpctest.WriteFile(t, filepath.Join(p.dir, "srgpd.toml"), "demo = true")
	p.order(1, []string{"fsck"}, "there is no store", "--config FILE, or SRGPD_CONFIG")
	p.order(1, []string{"fsck", "--config", file}, "there is no store", "!SRGPD_CONFIG")
}
