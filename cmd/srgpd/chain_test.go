//go:build unix

package main

import (
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestAnSRGPBackendRecoversACallAfterAKill(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	far := newProcess(t, "--endpoint", "/b="+backend.URL(), "--listen", rpctest.FreeAddress(t)).start()
	near := newProcess(t, "--endpoint", "/srgp=srgp+"+far.url+"/b", "--endpoint", "/xmlrpc="+backend.URL()).start()
	references := map[string]string{}
	for name, c := range map[string]struct{ path, header string }{
		"named":    {"/srgp", "Reference: r"},
		"nameless": {"/srgp", "Wait: 0.05"},
		"direct":   {"/xmlrpc", "Reference: r"},
	} {
		references[name] = rpctest.Do(t, "POST", near.url+c.path, rpctest.Call("block", name), c.header, "Prefer: respond-async").Expect(t, 202).Header.Get("Reference")
		<-backend.Blocked
	}
	near.restart()
	backend.Release()
	rpctest.Do(t, "POLL", near.url+"/xmlrpc", "", "Reference: r").Expect(t, 200, "Call-State: unknown")
	for _, name := range []string{"named", "nameless"} {
		rpctest.Do(t, "POLL", near.url+"/srgp", "", "Reference: "+references[name], "Wait: 60").Expect(t, 200, "Call-State: done", backend.RunsOf(name)[0])
		if runs := backend.RunsOf(name); len(runs) != 1 {
			t.Errorf("%s ran %d times", name, len(runs))
		}
	}

	// What the far gateway cannot know, the near one cannot either.
	rpctest.Do(t, "POST", near.url+"/srgp", rpctest.Call("sleep", "lost", 3000), "Reference: lost", "Wait: 0").Expect(t, 202)
	rpctest.Eventually(t, "it runs", func() bool { return backend.RunsOf("lost") != nil })
	far.restart()
	rpctest.Do(t, "POLL", near.url+"/srgp", "", "Reference: lost", "Wait: 60").Expect(t, 200, "Call-State: unknown", "-32001")
	if runs := backend.RunsOf("lost"); len(runs) != 1 || !strings.Contains(far.log(), "reference=lost~") {
		t.Errorf("it ran %d times", len(runs))
	}
}
