//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestShowAndResolveManyCalls(t *testing.T) {
	t.Parallel()
	const usage = 80
	backend := rpctest.NewBackend(t)
	file := filepath.Join(t.TempDir(), "srgpd.toml")
	settings := "[[endpoint]]\npath = '/a'\nshow_requests = true\ncredentials.pass_through = true\nbackend = '" + backend.URL() + "'"
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	p := newProcess(t, "--config", file, "--endpoint", "/b="+backend.URL()).start()
	const asAnn = "Authorization: Basic YW5uOnB3"
	for _, c := range [][2]string{{"/a", "a1"}, {"/a", "a2"}, {"/a", "a3"}, {"/a", "a4"}, {"/b", "b1"}, {"/b", "b2"}} {
		body := rpctest.Call("drop", c[1], map[string]string{"token": "hunter2"})
		rpctest.Do(t, "POST", p.url+c[0], body, "Reference: "+c[1], "Wait: 60", asAnn).Expect(t, 200, "Call-State: unknown")
	}
	for _, c := range []struct {
		command string
		status  int
		want    []string
	}{
		{"show a1", 0, []string{`"method": "drop"`, `"a1"`, "!hunter2"}},
		{"show b1", 1, []string{"show_requests"}},
		{"resolve b1 --verify", 1, []string{"/b has no verify table"}},
		{"resolve --release", usage, []string{"References, or with --all"}},
		{"resolve a1 --all --release", usage, []string{"References, or with --all"}},
		{"resolve a1 --count 1 --release", usage, []string{"go with --all"}},
		{"resolve --all --endpoint b --release", 1, []string{"b1", "b2", "!a4", "add --count 2"}},
		{"resolve --all --release --count 2", 1, []string{"--count is 2, and the filters match 6"}},
		{"calls --state undelivered", 0, []string{"!drop"}},
		{"resolve --all --endpoint b --release --count 2", 0, []string{"b1 at /b is now undelivered.\nb2", "release: 2 of 2 worked"}},
		{"resolve a1 a1 absent a2 --fault no --code 7", 1, []string{"settle: 2 of 3 worked", `no call has the Reference "absent"`}},
		{"calls --faulted", 0, []string{"USER", " ann ", "fault 7", "a2", "!a3"}},
		{"show a1", 1, []string{"this call is done"}},
		{"resolve b1 a3 --release", 1, []string{"release: 1 of 2 worked", "srgpd: b1 at /b: ", "this call is undelivered"}},
		{"resolve --all --attention --containing a --response 5 --count 1", 0, []string{"a4 at /a is now done", "1 of 1"}},
		{"resolve --all --attention --release", 0, []string{"0 of 0"}},
	} {
		cmd := p.command(append(strings.Fields(c.command), "--url", p.url)...)
		got, _ := cmd.CombinedOutput()
		rpctest.Answer{Status: cmd.ProcessState.ExitCode(), Body: string(got)}.Expect(t, c.status, c.want...)
	}
}
