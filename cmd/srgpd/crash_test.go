//go:build unix

package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/failpoint"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

var kills = flag.Int("kills", 20, "how often TestRandomKills kills the daemon")

// The load has a wide endpoint, where calls start at once, and a narrow one,
// where they queue. No more calls than this can be in flight on each.
var concurrency = map[string]int{"/wide": 8, "/narrow": 2}

// load is callers that keep calling while the daemon is killed under them.
type load struct {
	t       *testing.T
	daemon  *process
	backend *rpctest.Backend
	url     atomic.Pointer[string]
	killed  []time.Time // once each daemon was certainly dead

	mu         sync.Mutex
	calls      []*tracked
	violations []string
}

type tracked struct {
	path, name, reference string
	acknowledged          bool
	answer                rpctest.Answer
}

func (l *load) violate(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.violations = append(l.violations, fmt.Sprintf(format, args...))
}

// ask tries until some daemon answers, as a real client would.
func (l *load) ask(verb, path, body string, headers ...string) (answer rpctest.Answer) {
	rpctest.Eventually(l.t, "the daemon answers", func() bool {
		var err error
		answer, err = rpctest.Try(l.t.Context(), verb, *l.url.Load()+path, strings.NewReader(body), headers...)
		return err == nil
	})
	return answer
}

// begin posts a call. One without a Reference is never sent twice, since that
// would be a second call.
func (l *load) begin(c *tracked, random *rand.Rand) {
	body := rpctest.Call("sleep", c.name, random.IntN(8))
	wait := "Wait: " + []string{"0", "0.003", "60"}[random.IntN(3)]
	if c.path == "/narrow" {
		wait = "Wait: 0"
	}
	if random.IntN(5) > 0 {
		c.reference = c.name
		c.answer = l.ask("POST", c.path, body, "Reference: "+c.reference, wait)
	} else if answer, err := rpctest.Try(l.t.Context(), "POST", *l.url.Load()+c.path, strings.NewReader(body), wait); err == nil {
		c.answer, c.reference = answer, answer.Header.Get("Reference")
	}
	c.acknowledged = c.reference != ""
}

func (l *load) caller(ctx context.Context, number int, path string, burst int) {
	random := rand.New(rand.NewPCG(uint64(number), 9))
	for round := 0; ctx.Err() == nil; round++ {
		calls := make([]*tracked, burst)
		for i := range calls {
			calls[i] = &tracked{path: path, name: fmt.Sprintf("%d-%d-%d", number, round, i)}
			l.begin(calls[i], random)
		}
		for _, c := range calls {
			for c.answer.Status == 202 {
				c.answer = l.ask("POLL", path, "", "Reference: "+c.reference, "Wait: 60")
			}
		}
		l.mu.Lock()
		l.calls = append(l.calls, calls...)
		l.mu.Unlock()
	}
}

// runLoad kills the daemon so many times, and returns how it broke its promises.
func runLoad(t *testing.T, program string, kills int) []string {
	l := &load{t: t, backend: rpctest.NewBackend(t), daemon: newProcess(t)}
	settings := "log.level = 'error'\n"
	for path, n := range concurrency {
		settings += fmt.Sprintf("[[endpoint]]\npath = %q\nbackend = %q\nconcurrency = %d\n", path, l.backend.URL(), n)
	}
	file := filepath.Join(l.daemon.dir, "srgpd.toml")
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	l.daemon.program, l.daemon.args = cmp.Or(program, l.daemon.program), []string{"--config", file}
	l.url.Store(new(l.daemon.start().url))

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var callers sync.WaitGroup
	for i := range 4 {
		callers.Go(func() { l.caller(ctx, i, "/wide", 1) })
		callers.Go(func() { l.caller(ctx, 100+i, "/narrow", 5) })
	}
	random := rand.New(rand.NewPCG(1, 9))
	for i := 0; ; i++ {
		time.Sleep(time.Duration(10_000+random.IntN(200_000)) * time.Microsecond) // the random moment
		if i == kills {
			break
		}
		l.daemon.kill()
		l.killed = append(l.killed, time.Now())
		l.url.Store(new(l.daemon.start().url))
	}
	stop()
	callers.Wait()
	l.audit()
	return l.violations
}

func (l *load) audit() {
	runs := l.backend.Runs()
	for name, answers := range runs {
		if len(answers) > 1 {
			l.violate("%s ran %d times", name, len(answers))
		}
	}
	var done, unknown, survivors int
	lostAtKill := map[string]int{}
	for _, c := range l.calls {
		if !c.acknowledged {
			continue
		}
		again := l.ask("POLL", c.path, "", "Reference: "+c.reference)
		if c.answer.Status != 200 || again.Status != 200 {
			l.violate("%s was acknowledged and lost: %s%s", c.name, c.answer.Body, again.Body)
			continue
		}
		if again.Body != c.answer.Body {
			l.violate("the answer of %s changed from %s to %s", c.name, c.answer.Body, again.Body)
		}
		var record struct{ Accepted, Started, Finished time.Time }
		if err := json.Unmarshal([]byte(l.ask("GET", c.path+"/calls/"+c.reference, "").Body), &record); err != nil {
			l.t.Fatal(err)
		}
		switch state := again.Header.Get("Call-State"); {
		case state == "done" && len(runs[c.name]) > 0 && strings.Contains(again.Body, runs[c.name][0]):
			if done++; l.life(record.Accepted) != l.life(record.Started) {
				survivors++
			}
		case state == "unknown" && !record.Started.IsZero() && l.life(record.Started) < l.life(record.Finished):
			unknown++
			kill := fmt.Sprint(c.path, " at kill ", l.life(record.Started))
			if lostAtKill[kill]++; lostAtKill[kill] > concurrency[c.path] {
				l.violate("more calls became unknown than were in flight: %s", kill)
			}
		default:
			l.violate("%s is %s, with %s, and its runs gave %v", c.name, state, again.Body, runs[c.name])
		}
	}
	l.t.Logf("%d kills: %d calls done, %d of them queued across a kill; %d unknown; %d violations", len(l.killed), done, survivors, unknown, len(l.violations))
	if len(l.killed) >= 20 && (survivors == 0 || unknown == 0) {
		l.t.Error("the kills hit no queued call, or no running one, so they showed nothing")
	}
}

// life returns which daemon, counting from 0, was alive at a moment.
func (l *load) life(at time.Time) int {
	n, _ := slices.BinarySearchFunc(l.killed, at, time.Time.Compare)
	return n
}

func TestRandomKills(t *testing.T) {
	for _, violation := range runLoad(t, "", *kills) {
		t.Error(violation)
	}
}

// This builds a daemon that sends a call first and writes "running" afterwards.
// It behaves well until it is killed, and then the same load must catch it.
func TestRandomKillsCatchRunningWrittenAfterTheSend(t *testing.T) {
	source, err := filepath.Abs("../../internal/core/engine/life.go")
	if err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(source)
	for old, mutated := range map[string]string{
		"failpoint.Reach(failpoint.BeforeAdmit)": "if s != nil { sentEarly.Store(r.Key, e.send(ep, s, r)) }",
		"outcome := e.send(ep, s, r)":            "early, ok := sentEarly.LoadAndDelete(r.Key); if !ok { early = e.send(ep, s, r) }; outcome := early.(call.Outcome)",
		"import (":                               `import ("sync";`,
	} {
		if err != nil || bytes.Count(text, []byte(old)) != 1 {
			t.Fatalf("life.go should have %q once: %v", old, err)
		}
		text = bytes.Replace(text, []byte(old), []byte(mutated), 1)
	}
	dir := t.TempDir()
	for name, content := range map[string][]byte{
		"life.go":      append(text, "\nvar sentEarly sync.Map\n"...),
		"overlay.json": fmt.Appendf(nil, `{"Replace": {%q: %q}}`, source, filepath.Join(dir, "life.go")),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	mutant := build(t, "", "-overlay", filepath.Join(dir, "overlay.json"))
	if violations := runLoad(t, mutant, 0); violations != nil {
		t.Errorf("with no kill: %v", violations)
	}
	if violations := runLoad(t, mutant, 10); !slices.ContainsFunc(violations, func(v string) bool { return strings.HasSuffix(v, "ran 2 times") }) {
		t.Errorf("no second run was noticed: %v", violations)
	}
}

func TestACrashAtEachStep(t *testing.T) {
	t.Parallel()
	program := build(t, "failpoints")
	for step, want := range map[failpoint.Step]struct {
		state string
		runs  int
	}{
		failpoint.BeforeAdmit:  {"done", 1},
		failpoint.AfterAdmit:   {"unknown", 0},
		failpoint.BeforeSend:   {"unknown", 0},
		failpoint.BeforeSettle: {"unknown", 1},
		failpoint.AfterSettle:  {"done", 1},
	} {
		t.Run(string(step), func(t *testing.T) {
			backend := rpctest.NewBackend(t)
			p := newProcess(t, "--endpoint", "/b="+backend.URL(), "--wait", "1m")
			p.program, p.env = program, []string{"FAILPOINT=" + string(step)}
			body := rpctest.Call("run", "a")
			_, _ = rpctest.Try(t.Context(), "POST", p.start().url+"/b", strings.NewReader(body), "Reference: r") // which kills it
			if err := p.wait(); err == nil || !strings.Contains(err.Error(), "killed") {
				t.Fatalf("the daemon ended with %v", err)
			}
			p.env = nil
			rpctest.Do(t, "POST", p.start().url+"/b", body, "Reference: r").Expect(t, 200, "Call-State: "+want.state)
			if runs := len(backend.RunsOf("a")); runs != want.runs {
				t.Errorf("it ran %d times", runs)
			}
		})
	}
}
