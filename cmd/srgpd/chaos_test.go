//go:build unix

package main

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

var chaosFor = flag.Duration("chaos", 0, "how long the tests of three daemons in chaos go on after one fault of each kind")

// freeze is how long a daemon is stopped for: past its lease, and the others' next look for orphans.
const freeze = 3 * time.Second

// standing is what callers can know of a Reference: whose call has it, and how that stands.
type standing struct {
	owner int
	// outcome is "" while the call is unfinished, and otherwise "unknown" or the answer.
	outcome string
}

// A POST is a take and then a look, and a POLL is a look.
type (
	take struct{ owner int }
	look struct{}
)

const (
	taken, refused, unheard = "taken", "refused", "unheard"
	absent                  = "absent"
)

var referenceModel = porcupine.Model{
	Init: func() any { return standing{} },
	Step: func(state, input, output any) (bool, any) {
		s, heard := state.(standing), output.(string)
		if t, takes := input.(take); takes {
			if s.owner == 0 {
				s.owner = t.owner
			}
			return heard == unheard || (heard == taken) == (s.owner == t.owner), s
		}
		if s.owner == 0 || heard == absent {
			return s.owner == 0 && heard == absent, s
		}
		return heard == s.outcome || s.outcome == "" || s.outcome == "unknown" && heard != "", standing{s.owner, heard}
	},
}

// chaos is callers that race for References on three daemons.
type chaos struct {
	*testing.T
	urls     []string
	receiver string
	epoch    time.Time

	mu      sync.Mutex
	history map[string][]porcupine.Operation
	// promised has the References that a 202 promised a callback, and calledBack the callbacks' bodies.
	acknowledged, promised map[string]bool
	calledBack             map[string][]string
}

// ask makes one request of any daemon, notes it, and reports whether there is no more to learn.
func (c *chaos) ask(random *rand.Rand, reference string, owner int) (accepted, final bool) {
	verb, body := "POLL", ""
	if owner != 0 {
		verb, body = "POST", rpctest.Call("sleep", reference, owner*4)
	}
	ctx, cancel := context.WithTimeout(c.Context(), time.Second)
	defer cancel()
	began := int64(time.Since(c.epoch))
	answer, err := rpctest.Try(ctx, verb, c.urls[random.IntN(len(c.urls))]+pathOf(reference), strings.NewReader(body),
		"Reference: "+reference, "Wait: "+[]string{"0", "0.005", "0.5"}[random.IntN(3)], "Notify: "+c.receiver)
	ended := int64(time.Since(c.epoch))

	c.mu.Lock()
	defer c.mu.Unlock()
	note := func(input any, output string) {
		c.history[reference] = append(c.history[reference], porcupine.Operation{Input: input, Call: began, Output: output, Return: ended})
	}
	switch status := answer.Status; {
	case status == 503, err != nil && (owner == 0 || strings.Contains(err.Error(), "connection refused")):
	case err != nil, status == 500:
		ended = math.MaxInt64
		note(take{owner}, unheard)
	case status == 400 && owner == 0:
		note(look{}, absent)
	case status == 400:
		note(take{owner}, refused)
		return false, true
	default:
		if owner != 0 {
			note(take{owner}, taken)
		}
		note(look{}, outcomeOf(answer))
		c.acknowledged[reference], c.promised[reference] = true, c.promised[reference] || answer.Header.Get("Notify") != ""
		return true, status == 200
	}
	return false, false
}

func pathOf(reference string) string { return "/" + strings.Split(reference, "-")[0] }

func outcomeOf(answer rpctest.Answer) string {
	switch {
	case answer.Status == 202:
		return ""
	case answer.Header.Get("Call-State") == "unknown":
		return "unknown"
	}
	return answer.Body
}

// caller sees each call through. Its rival sends other calls with the same References.
func (c *chaos) caller(ctx context.Context, series string, owner int) {
	random := rand.New(rand.NewPCG(uint64(owner), uint64(series[len(series)-1])))
	for n := 0; ctx.Err() == nil; n++ {
		for asker := owner; ctx.Err() == nil; {
			accepted, final := c.ask(random, fmt.Sprint(series, "-", n), asker)
			if final {
				break
			}
			if !accepted {
				time.Sleep(20 * time.Millisecond) // as a client backs off
			} else if random.IntN(2) == 0 {
				asker = 0
			}
		}
	}
}

func TestThreeDaemonsInChaos(t *testing.T) {
	backend := rpctest.NewBackend(t)
	unknown, late := runChaos(t, fmt.Sprintf("backend = %q", backend.URL())).audit(backend)
	if *chaosFor > 0 && (unknown == 0 || late == 0) {
		t.Error("the load showed nothing")
	}
}

// runChaos has callers race while daemons and their database fail. Both of its endpoints have the settings.
func runChaos(t *testing.T, settings string) *chaos {
	database, receiver := pgtest.Start(t), rpctest.NewReceiver(t, nil)
	daemons := startCluster(t, database.Database(t), 3, fmt.Sprintf(`lease = '1s'
log.level = 'error'
[[endpoint]]
path = '/wide'
%[1]s
[[endpoint]]
path = '/narrow'
concurrency = 2
%[1]s`, settings))
	c := &chaos{
		T: t, receiver: receiver.URL, epoch: time.Now(), history: map[string][]porcupine.Operation{},
		acknowledged: map[string]bool{}, promised: map[string]bool{}, calledBack: map[string][]string{},
	}
	for _, p := range daemons {
		c.urls = append(c.urls, p.url)
	}
	go func() {
		for got := range receiver.Got {
			c.mu.Lock()
			c.calledBack[got.Header.Get("Reference")] = append(c.calledBack[got.Header.Get("Reference")], got.Body)
			c.mu.Unlock()
		}
	}()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var callers sync.WaitGroup
	for i := range 24 {
		callers.Go(func() { c.caller(ctx, fmt.Sprint([]string{"wide", "wide", "narrow"}[i/2%3], "-", i/2), 1+i%2) })
	}

	random := rand.New(rand.NewPCG(8, 1))
	faults := []func(*process){
		(*process).restart,
		func(p *process) {
			_ = p.cmd.Process.Signal(syscall.SIGSTOP)
			time.Sleep(freeze)
			_ = p.cmd.Process.Signal(syscall.SIGCONT)
		},
		func(*process) { database.Stop(syscall.SIGQUIT); database.Resume() },
		func(*process) { database.Stop(syscall.SIGINT); database.Resume() },
	}
	made := 0
	for ; made <= len(faults) || time.Since(c.epoch) < *chaosFor; made++ {
		time.Sleep(time.Duration(300+random.IntN(1200)) * time.Millisecond) // the random moment
		fault := made % len(faults)
		if made > len(faults) {
			fault = random.IntN(len(faults))
		}
		faults[fault](daemons[random.IntN(len(daemons))])
	}
	stop()
	callers.Wait()
	t.Logf("%d faults in %v", made, time.Since(c.epoch).Round(time.Second))
	return c
}

// audit holds what callers heard against what the backend ran. It counts the calls that are unknown, and those that were for a time.
func (c *chaos) audit(backend *rpctest.Backend) (unknown, late int) {
	var done, callbacks int
	for reference := range maps.Clone(c.acknowledged) {
		var answer rpctest.Answer
		rpctest.Eventually(c, reference+" ends", func() bool {
			answer = rpctest.Do(c, "POLL", c.urls[len(reference)%3]+pathOf(reference), "", "Reference: "+reference, "Wait: 5")
			return answer.Status != 202 && answer.Status != 503
		})
		now := int64(time.Since(c.epoch))
		if slices.ContainsFunc(c.history[reference], func(o porcupine.Operation) bool { return o.Output == "unknown" }) && outcomeOf(answer) != "unknown" {
			late++
		}
		c.history[reference] = append(c.history[reference], porcupine.Operation{Input: look{}, Call: now, Output: outcomeOf(answer), Return: now})
		switch runs := backend.RunsOf(reference); {
		case answer.Status != http.StatusOK:
			c.Errorf("%s was acknowledged and lost: %s", reference, answer)
		case outcomeOf(answer) == "unknown":
			unknown++
		case len(runs) > 0 && strings.Contains(answer.Body, runs[0]):
			done++
		default:
			c.Errorf("%s is answered %s, and its runs gave %v", reference, answer, runs)
		}
		if c.promised[reference] {
			callbacks++
			rpctest.Eventually(c, reference+" is called back", func() bool {
				c.mu.Lock()
				defer c.mu.Unlock()
				return slices.Contains(c.calledBack[reference], answer.Body) || outcomeOf(answer) == "unknown" && c.calledBack[reference] != nil
			})
		}
	}
	for reference, runs := range backend.Runs() {
		if len(runs) > 1 {
			c.Errorf("%s ran %d times", reference, len(runs))
		}
	}
	operations := 0
	for reference, history := range c.history {
		if operations += len(history); !porcupine.CheckOperations(referenceModel, history) {
			c.Errorf("the history of %s is not linearizable: %+v", reference, history)
		}
	}
	c.Logf("%d calls done, %d of them after being unknown; %d unknown; %d callbacks; %d operations checked", done, late, unknown, callbacks, operations)
	if done == 0 || callbacks == 0 {
		c.Error("the load showed nothing")
	}
	return unknown, late
}

func TestTheModelRefusesWhatMustNotHappen(t *testing.T) {
	for name, steps := range map[string][][2]any{
		"two owners":        {{take{1}, taken}, {take{2}, taken}},
		"a lost call":       {{take{1}, taken}, {look{}, absent}},
		"a changed answer":  {{take{1}, taken}, {look{}, "a"}, {look{}, "b"}},
		"an answer, undone": {{take{1}, taken}, {look{}, "a"}, {look{}, "unknown"}},
		"a call, reopened":  {{take{1}, taken}, {look{}, "unknown"}, {look{}, ""}},
	} {
		var history []porcupine.Operation
		for i, step := range steps {
			history = append(history, porcupine.Operation{Input: step[0], Call: int64(2 * i), Output: step[1], Return: int64(2*i + 1)})
		}
		if porcupine.CheckOperations(referenceModel, history) || !porcupine.CheckOperations(referenceModel, history[:len(history)-1]) {
			t.Error(name)
		}
	}
}
