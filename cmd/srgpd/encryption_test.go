//go:build unix

package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"encoding/hex"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// vault is a daemon whose callers give it secrets to keep.
type vault struct {
	*process
	t       *testing.T
	backend *rpctest.Backend
	// database is empty for a directory.
	database string
	dump     func() []byte
	answers  map[string]string
}

var (
	annsLogin = base64.StdEncoding.EncodeToString([]byte("ann:hunter2"))
	// secretTexts are a password that is passed through, one in a request and its answer, and one in a callback's address.
	secretTexts = []string{annsLogin, "swordfish", "opensesame"}
)

func (v *vault) useKeys(keys ...string) {
	v.env = append(v.env, "SRGPD_ENCRYPTION_KEYS="+strings.Join(keys, ","))
}

func (v *vault) post(method, reference string, headers ...string) rpctest.Answer {
	headers = append(headers, "Reference: "+reference, "Authorization: Basic "+annsLogin)
	secret := "swordfish"
	if strings.HasPrefix(reference, "first") { // a large body is stored in pieces, or apart
		secret = strings.Repeat(secret, 40_000)
	}
	return rpctest.Do(v.t, "POST", v.url+"/b", rpctest.Call(method, reference, secret), headers...)
}

// fill leaves a call that is done, one that is unknown, and one that is queued with a session and a callback.
func (v *vault) fill(round string) {
	v.answers[round] = v.post("echo", round, "Wait: 60").Expect(v.t, 200, "swordfish", annsLogin).Body
	v.post("drop", round+"-lost", "Wait: 60").Expect(v.t, 200, "Call-State: unknown")
	v.post("run", round+"-later", "Not-Before: 3600", "Wait: 0", "Token: new", "Notify: "+"http://"+v.backend.Address+"/opensesame").Expect(v.t, 202)
}

func (v *vault) expectAll() {
	v.t.Helper()
	for round, answer := range v.answers {
		v.post("echo", round, "Wait: 60").Expect(v.t, 200, answer)
		v.post("drop", round+"-lost", "Wait: 60").Expect(v.t, 200, "Call-State: unknown")
		rpctest.Do(v.t, "POLL", v.url+"/b", "", "Reference: "+round+"-later", "Authorization: Basic "+annsLogin).Expect(v.t, 202, "Call-State: queued")
		if runs := v.backend.Runs(); len(runs[round]) != 1 || len(runs[round+"-lost"]) != 1 {
			v.t.Errorf("runs: %v", runs)
		}
	}
}

// stored is all that someone with the disk, or the right to dump the database, would have.
func (v *vault) stored() (all []byte) {
	if v.database != "" {
		return v.dump()
	}
	files, _ := filepath.Glob(filepath.Join(v.data(), "calls.*"))
	for _, path := range files {
		content, _ := os.ReadFile(path)
		all = append(all, content...)
	}
	return all
}

// backup returns a backup's bytes, and what gzip can make of them.
func (v *vault) backup(path string) []byte {
	v.order(0, []string{"backup", path})
	file, _ := os.ReadFile(path)
	_, rest, _ := bytes.Cut(file, []byte("\n"))
	if unzipped, err := gzip.NewReader(bytes.NewReader(rest)); err == nil {
		content, _ := io.ReadAll(unzipped)
		return append(file, content...)
	}
	return file
}

func (v *vault) expectSecrets(where string, content []byte, want bool) {
	v.t.Helper()
	for _, secret := range secretTexts {
		if found := bytes.Contains(content, []byte(secret)) || bytes.Contains(content, []byte(hex.EncodeToString([]byte(secret)))); found != want {
			v.t.Errorf("%s has %s: %v", where, secret, found)
		}
	}
}

// whenStopped waits, if it must, until the lease of a node that was killed has ended.
func (v *vault) whenStopped(args []string, want ...string) {
	v.t.Helper()
	var output []byte
	var err error
	rpctest.Eventually(v.t, "no node is left", func() bool {
		output, err = v.command(args...).CombinedOutput()
		return !bytes.Contains(output, []byte("another srgpd is using"))
	})
	if err != nil {
		v.t.Fatalf("%v: %s", args, output)
	}
	rpctest.Answer{Body: string(output)}.Expect(v.t, 0, want...)
}

func newVault(t *testing.T, onPostgreSQL bool) *vault {
	v := &vault{t: t, process: newProcess(t), backend: rpctest.NewBackend(t), answers: map[string]string{}}
	settings := "notify.allow = ['127.0.0.1']\n" + endpointFor(v.backend.URL(), "credentials.pass_through = true")
	v.env = []string{"SRGPD_CONFIG=" + rpctest.WriteFile(t, filepath.Join(v.dir, "srgpd.toml"), settings)}
	if onPostgreSQL {
		server := pgtest.Start(t, "fsync=off")
		v.database = server.Database(t)
		v.dump = func() []byte {
			dump, err := exec.CommandContext(t.Context(), filepath.Join(server.Programs, "pg_dump"), v.database).Output()
			if err != nil || !bytes.Contains(dump, []byte("-lost")) {
				t.Fatalf("pg_dump: %v", err)
			}
			return dump
		}
		v.env = append(v.env, "SRGPD_STORE="+v.database, "SRGPD_LEASE=3s")
	}
	return v
}

func TestEncryption(t *testing.T) {
	t.Parallel()
	for name, onPostgreSQL := range map[string]bool{"bbolt": false, "PostgreSQL": true} {
		t.Run(name+" hides secrets", func(t *testing.T) { t.Parallel(); testSecretsAreHidden(newVault(t, onPostgreSQL)) })
		t.Run(name+" changes keys", func(t *testing.T) { t.Parallel(); testChangingKeys(newVault(t, onPostgreSQL)) })
	}
}

func testSecretsAreHidden(v *vault) {
	key := keyring.NewSecret()
	backup := filepath.Join(v.dir, "backup")
	v.useKeys(key)
	v.start()
	v.fill("first")
	v.expectSecrets("a live backup", v.backup(backup), false)
	v.order(0, []string{"backup", backup}, "The backup is encrypted")
	v.fill("second") // which is in the journal alone
	v.kill()
	v.expectSecrets("the store", v.stored(), false)
	v.expectSecrets("a backup", v.backup(backup), false)

	elsewhere := filepath.Join(v.dir, "elsewhere")
	for _, wrong := range []string{"", keyring.NewSecret()} {
		v.useKeys(wrong)
		for _, command := range [][]string{
			{"serve"}, {"backup", backup + "2"}, {"fsck"}, {"restore", "--store=", "--data", elsewhere, backup},
		} {
			v.order(1, command, "is encrypted with a key that is not in encryption.keys", "!damaged", "!"+key)
		}
	}
	v.useKeys(key)
	v.start()
	v.expectAll()
	v.stop()

	v.whenStopped([]string{"migrate", cmp.Or(v.database, v.data()), elsewhere}, "Calls: 6,")
	restored := filepath.Join(v.dir, "restored")
	v.order(0, []string{"restore", "--store=", "--data", restored, "--run-queued", backup}, "Calls: 6.")
	for _, dir := range []string{elsewhere, restored} {
		v.env = append(v.env, "SRGPD_STORE=", "SRGPD_DATA="+dir)
		v.order(0, []string{"fsck"}, "Findings: 0.", "All of it is encrypted")
		v.start()
		v.expectAll()
		v.stop()
	}
}

func testChangingKeys(v *vault) {
	first, second := keyring.NewSecret(), keyring.NewSecret()
	backup := filepath.Join(v.dir, "backup")
	serve := func(round string, keys ...string) {
		v.useKeys(keys...)
		v.start()
		v.fill(round)
		v.expectAll()
		v.stop()
	}
	serve("clear")
	v.expectSecrets("the store, without a key,", v.stored(), true)
	v.expectSecrets("its backup", v.backup(backup), true)
	v.order(0, []string{"backup", backup}, "not encrypted")

	serve("first", first)
	v.order(0, []string{"fsck"}, "not encrypted yet")
	serve("second", second, first)
	v.order(0, []string{"fsck"}, "Older keys that it needs")
	v.useKeys(second)
	v.order(1, []string{"serve"}, "not in encryption.keys")
	v.order(1, []string{"compact"}, "not in encryption.keys")

	v.useKeys(second, first)
	v.order(0, []string{"compact"}, "All of it is encrypted with the first key", "Only older backups")
	v.order(0, []string{"fsck"}, "All of it is encrypted with the first key")
	v.expectSecrets("the store", v.stored(), false)
	serve("third", second)

	v.useKeys(keyring.None, second)
	v.order(0, []string{"compact"}, "None of it is encrypted")
	serve("clear-again")
}

func TestInitSetsUpEncryption(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	backend := rpctest.NewBackend(t)
	var keys []string
	for range 2 {
		cmd := p.command("init", backend.URL())
		cmd.Dir = p.dir
		settings, err := cmd.Output()
		key, _ := os.ReadFile(filepath.Join(p.dir, "srgpd.key"))
		info, _ := os.Stat(filepath.Join(p.dir, "srgpd.key"))
		if err != nil || len(key) < 32 || info.Mode().Perm() != 0o600 || bytes.Contains(settings, bytes.TrimSpace(key)) {
			t.Fatalf("%v: %s", err, settings)
		}
		keys = append(keys, string(key))
		p.env = []string{"SRGPD_CONFIG=" + rpctest.WriteFile(t, filepath.Join(t.TempDir(), "srgpd.toml"), string(settings))}
	}
	if keys[0] != keys[1] {
		t.Error("a second init replaced the key")
	}
	p.start().stop()
	p.order(0, []string{"fsck"}, "All of it is encrypted")
}

// The call is running in the old process, which has not got the new key, when the new process stores its answer.
func TestAnUpgradeChangesTheKey(t *testing.T) {
	t.Parallel()
	l := newLineage(t, "", "encryption.keys = ['file:keys']")
	first, second := keyring.NewSecret(), keyring.NewSecret()
	useKeys := func(keys ...string) { rpctest.WriteFile(t, filepath.Join(l.dir, "keys"), strings.Join(keys, "\r\n")) }
	useKeys(first)
	l.begin()
	answered := l.hold("/guarded", "block", "running")
	<-l.backend.Blocked

	useKeys(second)
	l.signal(l.pid, syscall.SIGHUP)
	l.awaitLog("it takes a restart to change encryption.keys")
	l.signal(l.pid, syscall.SIGUSR2)
	l.awaitLog("not in encryption.keys")
	l.awaitLog(`level=ERROR msg="the upgrade`)
	l.do("POST", "/b", rpctest.Call("run", "between"), "Reference: between").Expect(t, 200, "Call-State: done")

	useKeys(second, first)
	old := l.upgrade()
	l.backend.Release()
	answer := (<-answered).Expect(t, 200, "Call-State: done")
	l.awaitExit(old)
	(<-l.hold("/guarded", "block", "running")).Expect(t, 200, answer.Body)
	if runs := l.backend.RunsOf("running"); len(runs) != 1 {
		t.Errorf("it ran %d times", len(runs))
	}
}
