//go:build unix

package main

import (
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestCallsAndResolve(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/a="+backend.URL(), "--endpoint", "/b="+backend.URL()).start()
	for _, c := range [][3]string{{"/a", "drop", "twin"}, {"/b", "drop", "twin"}, {"/a", "drop", "lost"}, {"/a", "run", "lost-and-found"}} {
		rpctest.Do(t, "POST", p.url+c[0], rpctest.Call(c[1], c[2]), "Reference: "+c[2], "Wait: 60").Expect(t, 200)
	}
	for _, c := range []struct {
		command string
		status  int
		want    []string
	}{
		{"calls", 0, []string{"REFERENCE", "lost-and-found", "twin"}},
		{"calls --attention --endpoint b", 0, []string{"twin", "!lost"}},
		{"calls lost --state done --json", 0, []string{`"reference":"lost-and-found"`, `!"lost"`}},
		{"calls --attention --endpoint c", 1, []string{"no backend at /c; the endpoints are /a, /b"}},
		{"calls --state queued --endpoint a", 0, nil},
		{"calls -n 1", 0, []string{"There may be more", "!twin"}},
		{"resolve los --rerun", 1, []string{`no call has the Reference "los"; did you mean "lost`}},
		{"resolve twin --rerun", 1, []string{"2 calls have", "--endpoint"}},
		{"resolve twin --endpoint /a --fault refunded --code 7", 0, []string{"twin at /a is now done"}},
		{"resolve twin --endpoint /a --rerun", 1, []string{"this call is done"}},
		{"resolve lost --response [1,2] --note checked", 0, []string{"is now done"}},
		{"calls --json", 0, []string{`"action":"settle","note":"checked"`}},
	} {
		cmd := p.command(append(strings.Fields(c.command), "--url", p.url)...)
		got, _ := cmd.CombinedOutput()
		rpctest.Answer{Status: cmd.ProcessState.ExitCode(), Body: string(got)}.Expect(t, c.status, c.want...)
	}
	rpctest.Do(t, "POLL", p.url+"/a", "", "Reference: lost").Expect(t, 200, `{"response":[1,2]}`)
	rpctest.Do(t, "POLL", p.url+"/a", "", "Reference: twin").Expect(t, 200, `{"code":7,"text":"refunded"}`)
	rpctest.Do(t, "POLL", p.url+"/b", "", "Reference: twin").Expect(t, 200, "Call-State: unknown")
}
