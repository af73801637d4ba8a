package daemon_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
)

func TestALineShowsWhatHoldsIt(t *testing.T) {
	g := start(t, "", "method = [{name = 'run', order_by = 'params[1]'}]")
	g.post(call("drop", "a"), "Reference: first", "Order-Key: 42").is(200, "Call-State: unknown")
	g.post(call("run", "b", 42), "Reference: second", "Wait: 0").is(202, "Progress: queued: number 2 in its line, behind first, which is unknown")
	client, err := srgp.NewClient(g.url + "/b")
	must(t, err)
	third, err := client.Start(t.Context(), "run", "c", "another", srgp.OrderKey("42"))
	must(t, err)
	g.post(call("run", "other key", "43")).is(200)
	g.post(call("run", "no key", nil)).is(200)

	g.restart("")
	g.poll(third.Reference()).is(202, "number 3 in its line, behind first")
	g.do("GET", "/b/calls/first", "").is(200, `"order_key":"42","line":{"ahead":0,"behind":2}`)
	g.do("GET", "/b/calls/second", "").is(200, `"line":{"ahead":1,"behind":1,"held_by":{"id":"first","reference":"first","method":"drop","state":"unknown"}}`)
	g.expectRuns("b", 0)
	g.do("POST", g.newestUnknown(), `{"action":"release"}`).is(200)
	g.poll(third.Reference(), "Wait: 60").is(200, "Call-State: done")
	g.do("GET", "/b/calls/second", "").is(200, `"state":"done"`, `"order_key":"42"`, `!"line"`)
}

func TestCallsWhoseLineCannotBeFound(t *testing.T) {
	g := start(t, "", "method = [{name = 'run', order_by = 'params[1].order'}]")
	order := func(key any) map[string]any { return map[string]any{"order": key} }
	part := func(key any) map[string]any {
		return map[string]any{"methodName": "run", "params": []any{"a", order(key)}}
	}
	g.post(call("run", "a")).is(400, "order_by cannot be worked out for this call of run")
	g.post(call("run", "a", order([]int{1}))).is(400, "must give a string, an integer or null")
	g.post(call("run", "a", map[string]any{"hunter2": 1})).is(400)
	g.post(call("system.multicall", []any{part(1), part(2)})).is(400, "only one line")
	g.post(call("run", "a"), "Order-Key: ").is(400, "must be 1 to 255")
	g.post(call("run", "a"), "Order-Key: 1", "Order-Key: 2").is(400, "two different Order-Keys")
	g.expectRuns("a", 0)
	if strings.Contains(g.log.String(), "hunter2") {
		t.Error("a parameter is in the log")
	}
	g.post(call("run", "b", order(strings.Repeat("long\n", 100))), "Reference: long").is(200)
	g.do("GET", "/b/calls/long", "").is(200, `"order_key":"*`)
}

func TestAnotherCallInALineEndsDedupesWindow(t *testing.T) {
	const settings = "method = [{name = 'run', dedupe = '1h'}, {name = '*', order_by = 'params[1]'}]"
	g := start(t, "", "method = [{name = 'run', dedupe = '1h'}]")
	confirm := xmlrpcCall("run", "confirm", "SO-1")
	first := g.post(confirm).is(200).Body
	g.reload(settings)
	g.post(confirm).is(200, first)

	confirm = xmlrpcCall("run", "confirm 2", "SO-2")
	for round := 1; round <= 5; round++ {
		answer := g.post(confirm).is(200).Body
		g.post(xmlrpcCall("run", "unrelated", "SO-3")).is(200)
		g.restart(settings)
		g.post(confirm).is(200, answer)
		g.expectRuns("confirm 2", round)
		g.post(xmlrpcCall("echo", "cancel", "SO-2")).is(200) // which has no guard, and so is not kept
	}

	// While none has run yet.
	g.post(call("block", "busy", 7), "Wait: 0").is(202)
	var references []string
	for _, name := range []string{"on", "on", "off", "on", "on"} {
		references = append(references, g.post(call("run", name, 7), "Wait: 0").is(202).Header.Get("Reference"))
	}
	if references[0] != references[1] || references[3] != references[4] || references[0] == references[3] {
		t.Error(references)
	}
	g.backend.Release()
	g.poll(references[4], "Wait: 60").is(200)
	g.expectRuns("on", 2)
}

func TestAMethodsLimitsReachItsCalls(t *testing.T) {
	const settings = `method = [{name = 'block', concurrency = %d}, {name = 'sleep', timeout = '1ms'}, {name = 'echo', rate = '1/h'}]
aliases = {report = 'block'}`
	g := start(t, "", fmt.Sprintf(settings, 1))
	g.post(call("block", "a"), "Wait: 0").is(202)
	<-g.backend.Blocked
	g.post(call("report", "b"), "Wait: 0", "Reference: b").is(202)
	g.post(call("run", "quick")).is(200)
	g.poll("b").is(202, "Call-State: queued")
	g.reload(fmt.Sprintf(settings, 2))
	<-g.backend.Blocked

	g.post(call("sleep", "c", 500)).is(200, "Call-State: unknown", "the method's timeout")
	g.post(call("echo", "d")).is(200)
	g.post(call("echo", "e"), "Wait: 0", "Reference: e").is(202, "Retry-After: 60")
	g.restart(fmt.Sprintf(settings, 2))
	g.post(call("run", "quick")).is(200)
	g.poll("e").is(202, "Call-State: queued")
}

func TestWhatWaitsIsBoundedInCallsAndBytes(t *testing.T) {
	g := start(t, "", "queue = 2\nqueue_bytes = '100 KiB'")
	g.do("POST", "/_/endpoints/b", `{"action":"pause"}`).is(200)
	for range 2 {
		g.post(call("run", "later"), "Not-Before: 2600000", "Wait: 0").is(202)
	}
	g.post(call("run", "later"), "Not-Before: 2600000", "Wait: 0").is(503, "2 scheduled calls (endpoint.queue)")
	large := call("run", "large", strings.Repeat("x", 60<<10))
	g.post(large, "Wait: 0").is(202)
	g.post(large, "Wait: 0").is(503, "100 KiB (endpoint.queue_bytes)")
	g.post(call("run", "small"), "Wait: 0").is(202)
}

func TestASecondTryIsARepeatThoughAnotherCallCameBetween(t *testing.T) {
	g := start(t, "", "method = [{name = '*', dedupe = '1h', order_by = 'params[1]'}]")
	lost := xmlrpcCall("drop", "lost", "SO-1")
	g.post(lost).is(200, "Call-State: unknown")
	g.post(call("run", "between", "SO-1"), "Wait: 0").is(202)
	g.post(lost).is(200, "Call-State: unknown")
	g.expectRuns("lost", 1)

	slow := xmlrpcCall("block", "slow", "SO-2")
	ctx, hangUp := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	callers.Go(func() { _, _ = rpctest.Try(ctx, "POST", g.url+"/b", strings.NewReader(slow)) })
	<-g.backend.Blocked
	hangUp()
	between := g.post(call("run", "newer", "SO-2"), "Wait: 0").is(202).Header.Get("Reference")
	// This caller would give up too, so it takes a 202 in place of being held.
	g.post(call("block", "slow", "SO-2"), "Wait: 0").is(202, "Call-State: running")
	g.backend.Release()
	callers.Wait()
	g.poll(between, "Wait: 60").is(200)
	g.expectRuns("slow", 1)
}

func TestABatchInALineRunsEachMember(t *testing.T) {
	g := start(t, "", "rate = '100/s'\nmethod = [{name = '*', dedupe = '1h', order_by = 'params[1]'}]")
	const member = `{"jsonrpc":"2.0","id":1,"method":"run","params":[%q,7]}`
	g.post(fmt.Sprintf("["+member+","+member+","+member+"]", "on", "off", "on")).is(200, "!error")
	g.expectRuns("on", 2)
}

func TestAMulticallWithALostPartHoldsItsLine(t *testing.T) {
	g := start(t, "", "")
	g.post(multicall(entry("run", "first"), entry("drop", "second"), entry("run", "third")), "Reference: r", "Order-Key: k").
		is(200, "Call-State: unknown", "call 2 of its 3")
	g.post(call("run", "next"), "Reference: next", "Order-Key: k", "Wait: 0").is(202, "Call-State: queued")
	g.do("GET", "/b/calls/?attention", "").is(200, `"id":"r"`)
	for name, want := range map[string]int{"first": 1, "second": 1, "third": 0, "next": 0} {
		g.expectRuns(name, want)
	}
}
