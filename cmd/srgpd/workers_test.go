//go:build unix

package main

import (
	"context"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/srgp/worker"
	"github.com/srgpd/srgpd/xpc"
)

const asWorker = "run-as-worker"

// runWorker has the same methods as testdata's two workers.
func runWorker() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	fmt.Println("stray, before serving")
	secure, _ := certs.Dialing(os.Getenv("SSL_CERT_FILE"), "", "")
	var charges atomic.Int32
	err := worker.Serve(ctx, worker.Config{Concurrency: 2, TLS: secure, Methods: server.Methods{
		"echo": server.Method{Help: "Returns its argument.", Func: func(v xpc.Value) xpc.Value { fmt.Println("stray, in a method"); return v }},
		"fail": func(code int64) error {
			if code == 0 {
				return errors.New("by mistake")
			}
			return &xpc.Fault{Code: code, Text: "as asked"}
		},
		"charge": func(_, card string) error {
			charges.Add(1)
			if card == "" {
				return &xpc.Fault{Code: 1, Text: "no card"}
			}
			return fmt.Errorf("%w: no word of %s", srgp.ErrUnknown, card)
		},
		"charges": charges.Load,
		"names":   func(ctx context.Context) []string { return []string{server.Client(ctx), server.Reference(ctx)} },
		"swap": func(ctx context.Context, next any) (old any, err error) {
			_, err = server.SessionOf(ctx).Get("kept", &old)
			return old, errors.Join(err, server.SessionOf(ctx).Set("kept", next))
		},
		"count": func(ctx context.Context, n int) string {
			for i, pid := 0, os.Getpid(); i < n; i++ {
				server.Progress(ctx, fmt.Sprintf("%d by %d.", i+1, pid))
			}
			<-ctx.Done()
			return "cancelled"
		},
		"big": func(n int) string { return strings.Repeat("x", n) },
	}})
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func inEachLanguage(t *testing.T, test func(t *testing.T, command []string)) {
	t.Parallel()
	testdata, _ := filepath.Abs("testdata")
	self, _ := os.Executable()
	for name, command := range map[string][]string{"Go": {self, asWorker}, "Python": {"python3", testdata + "/worker.py"}, "Node": {"node", testdata + "/worker.mjs"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			outside.Program(t, command[0])
			test(t, command)
		})
	}
}

// workshop is a daemon whose workers are at /w.
type workshop struct{ *process }

const workshopKey = "key-of-ann-0123456789"

func newWorkshop(t *testing.T, backend, settings string) workshop {
	return workshop{configured(t, fmt.Sprintf("limits.reply = '1 MiB'\nclient = [{name = 'ann', keys = %q}]\n[[endpoint]]\npath = '/w'\nbackend = %q\n%s", workshopKey, backend, settings))}
}

func execOf(command []string) string { return "exec:'" + strings.Join(command, "' '") + "'" }

func (w workshop) do(verb, path, body string, headers ...string) rpctest.Answer {
	return rpctest.Do(w.t, verb, w.url+path, body, append(headers, "Authorization: Bearer "+workshopKey, "Wait: 30")...)
}

func (w workshop) submit(reference, body string) {
	w.do("POST", "/w", body, "Reference: "+reference, "Wait: 0").Expect(w.t, 202)
}

// counted waits until a call of count has reached n, and returns its worker's process id.
func (w workshop) counted(reference string, n int, notBy ...int) (pid int) {
	rpctest.Eventually(w.t, reference+" has counted", func() bool {
		m := regexp.MustCompile(fmt.Sprintf(`"progress":"%d by (\d+)\."`, n)).FindStringSubmatch(w.do("GET", "/w/calls/"+reference, "").Body)
		if m != nil {
			pid, _ = strconv.Atoi(m[1])
		}
		return m != nil && (notBy == nil || pid != notBy[0])
	})
	return pid
}

func (w workshop) cancel(reference string) {
	w.do("DELETE", "/w/calls/"+reference, "").Expect(w.t, 202)
	w.do("POLL", "/w", "", "Reference: "+reference).Expect(w.t, 200, `{"response":"cancelled"}`)
}

func TestAWorkersMethods(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, command []string) {
		w := newWorkshop(t, execOf(command), "")
		const values = `[null,true,-7,1.5,"é<😀>\u0000",{"$int":"12345678901234567890"},{"$float":"-INF"},{"$date":"2024-03-01T08:00:00Z"},` +
			`{"$binary":"AAEC"},{"$map":{"$date":"soon"}},{"b":{},"a":[]}]`
		for body, want := range map[string]string{
			`{"method":"echo","params":[` + values + `]}`: `{"response":` + values + `}`,
			xmlrpcEcho:                   "<int>7</int>",
			rpctest.Call("fail", 4):      `{"code":4,"text":"as asked"}`,
			rpctest.Call("fail", 0):      `{"code":-32500,"text":"by mistake"}`,
			rpctest.Call("toString"):     "-32601",
			rpctest.Call("big", 500_000): `xxx"}`,
			rpctest.Call("big", 2<<20):   "over the gateway's limit of 1048576 bytes",
		} {
			w.do("POST", "/w", body).Expect(t, 200, "Call-State: done", want)
		}
		w.do("POST", "/w/methods/echo", "[7]").Expect(t, 200, `{"response":7}`)
		w.do("GET", "/w", "").Expect(t, 200, `<method name="swap">`, "<help>Returns its argument.</help>")
		w.do("POST", "/w", rpctest.Call("names"), "Reference: r").Expect(t, 200, `["ann","r"]`)

		token := "Token: " + w.do("POST", "/w", rpctest.Call("swap", "first"), "Token: new").Expect(t, 200, `{"response":null}`).Header.Get("Token")
		w.do("POST", "/w", rpctest.Call("swap", nil), token).Expect(t, 200, `{"response":"first"}`)
		w.do("POST", "/w", rpctest.Call("swap", 1), token).Expect(t, 200, `{"response":null}`)

		w.submit("million", rpctest.Call("count", 1_000_000))
		w.counted("million", 1_000_000)
		w.do("POLL", "/w", "", "Reference: million", "Wait: 0").Expect(t, 202, "running: 1000000 by")
		w.cancel("million")
		rpctest.Eventually(t, "what was printed is in the log", func() bool { return strings.Contains(w.log(), `line="stray, in a method"`) })
		if strings.Contains(w.log(), "WARN") {
			t.Error("the worker was lost")
		}
	})
}

func TestAWorkerThatCannotTellIsNotAskedAgain(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, command []string) {
		w := newWorkshop(t, execOf(command), "[[endpoint.method]]\nname = 'charge'\nreference_from = 0\nretry_faults = true")
		for range 2 {
			w.do("POST", "/w", rpctest.Call("charge", "faulty", "")).Expect(t, 200, "Call-State: done", "no card")
		}
		w.do("POST", "/w", rpctest.Call("charges")).Expect(t, 200, `{"response":2}`)

		for range 2 {
			answer := w.do("POST", "/w", rpctest.Call("charge", "doubtful", "secret-card"))
			answer.Expect(t, 200, "Call-State: unknown", "-32001", "no word of secret-card")
		}
		w.do("POST", "/w", rpctest.Call("charges")).Expect(t, 200, `{"response":3}`)

		w.do("POST", "/w", rpctest.Call("charge", "long", strings.Repeat("secret-card", 200_000))).
			Expect(t, 200, "the worker cannot tell")
		rpctest.Eventually(t, "both ends are logged", func() bool { return strings.Count(w.log(), "the worker cannot tell") >= 2 })
		if strings.Contains(w.log(), "secret-card") {
			t.Errorf("the log has a parameter: %.2000s", w.log())
		}
	})
}

const xmlrpcEcho = "<methodCall><methodName>echo</methodName><params><param><value><int>7</int></value></param></params></methodCall>"

func TestKillingAWorkerInMidCall(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, command []string) {
		w := newWorkshop(t, execOf(command), "")
		w.submit("a", rpctest.Call("count", 1))
		w.submit("b", rpctest.Call("count", 1))
		pid := w.counted("a", 1)
		w.counted("b", 1)
		for i := range 10 {
			w.submit(fmt.Sprint("queued", i), rpctest.Call("echo", i))
		}
		w.do("GET", "/w/calls/queued0", "").Expect(t, 200, `"state":"queued"`)
		if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		w.do("POLL", "/w", "", "Reference: a").Expect(t, 200, "Call-State: unknown", "the worker left without answering")
		for i := range 10 {
			w.do("POLL", "/w", "", fmt.Sprint("Reference: queued", i)).Expect(t, 200, fmt.Sprintf(`{"response":%d}`, i))
		}

		w = newWorkshop(t, execOf(command), "idempotent = 'count'")
		w.submit("a", rpctest.Call("count", 1))
		pid = w.counted("a", 1)
		if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
			t.Fatal(err)
		}
		pid = w.counted("a", 1, pid)
		w.do("GET", "/w/calls/a", "").Expect(t, 200, `"attempts":`, `!"attempts":1`)

		t.Log("Nor does a worker outlive its daemon.")
		w.kill()
		rpctest.Eventually(t, "the worker has gone", func() bool { return hasEnded(pid) })
	})
}

// hasEnded counts a process that nothing has reaped yet.
func hasEnded(pid int) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return syscall.Kill(pid, 0) != nil || strings.Contains(string(stat), ") Z ")
}

func TestWorkersThatDialIn(t *testing.T) {
	inEachLanguage(t, func(t *testing.T, command []string) {
		const key = "key-of-the-workers-0123456789"
		authority, gateway := rpctest.NewAuthority(t), "workers+tls://"+rpctest.FreeAddress(t)
		w := newWorkshop(t, gateway, fmt.Sprintf("workers = {keys = %q, cert = %q}", key, authority.Issue(pkix.Name{CommonName: "gateway"})))
		newWorker := func(key string) *exec.Cmd {
			cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
			cmd.Env = append(os.Environ(), "SRGP_GATEWAY="+gateway, "SRGP_WORKER_KEY="+key, "SSL_CERT_FILE="+authority.File, "NODE_EXTRA_CA_CERTS="+authority.File)
			return cmd
		}
		join := func() *exec.Cmd {
			cmd, joined := newWorker(key), strings.Count(w.log(), "has joined")
			if err := cmd.Start(); err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = cmd.Wait() })
			rpctest.Eventually(t, "it has joined", func() bool { return strings.Count(w.log(), "has joined") > joined })
			return cmd
		}

		w.submit("a", rpctest.Call("count", 1))
		if said, err := newWorker("wrong").CombinedOutput(); err == nil || !strings.Contains(string(said), "the key is wrong") {
			t.Errorf("with a wrong key: %v, %s", err, said)
		}
		first, second := join(), join()
		w.submit("b", rpctest.Call("count", 1))
		if a, b := w.counted("a", 1), w.counted("b", 1); a != first.Process.Pid || b != second.Process.Pid {
			t.Errorf("the calls went to %d and %d, and the workers are %d and %d", a, b, first.Process.Pid, second.Process.Pid)
		}

		t.Log("At SIGTERM a worker finishes its calls first.")
		_ = first.Process.Signal(syscall.SIGTERM)
		w.cancel("a")
		if err := first.Wait(); err != nil {
			t.Error(err)
		}

		t.Log("The other comes back after the daemon does.")
		w.restart()
		w.do("POST", "/w", rpctest.Call("echo", 1)).Expect(t, 200, `{"response":1}`)
	})
}

func TestAProgramThatIsNoWorker(t *testing.T) {
	t.Parallel()
	outside.Program(t, "sh")
	for script, want := range map[string]string{
		`echo Starting up; cat`:                     `it sent "Starting up\n" where a frame should start`,
		`echo ok`:                                   `it sent "ok\n" where`,
		`printf "\003\0\0\0{x}"; cat`:               "not a message: invalid character 'x' looking for beginning of object key string, at byte 2",
		`printf "{%s:1}" \"hunter2\"; cat`:          `it sent "{\"…" where`,
		`printf "abc\n\n"; cat`:                     `it sent "abc\n\n" where`,
		`printf "\010\0\0\0{%s:9}" \"id\"; cat`:     "it replied to request 9, which is not pending",
		`printf "\0\0\0\001{"; cat`:                 "a frame of 16777216 bytes",
		`echo no module named foo >&2; exit 3`:      "sh ended with exit status 3",
		`sleep 600 & echo child $! >&2; echo hello`: "hello",
	} {
		w := newWorkshop(t, execOf([]string{"sh", "-c", script}), "")
		rpctest.Eventually(t, "the description says "+want, func() bool { return strings.Contains(w.do("GET", "/w", "").Body, want) })
		w.submit("r", rpctest.Call("echo"))
		if m := regexp.MustCompile(`child (\d+)`).FindStringSubmatch(w.log()); strings.Contains(script, "child") {
			pid, _ := strconv.Atoi(m[1])
			rpctest.Eventually(t, "its child has gone", func() bool { return hasEnded(pid) })
		}
		_ = w.cmd.Process.Signal(syscall.SIGTERM)
		if err := w.wait(); err != nil {
			t.Error(err)
		}
	}
}
