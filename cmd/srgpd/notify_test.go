//go:build unix

package main

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestACallbackOutlivesTheDaemon(t *testing.T) {
	t.Parallel()
	var requests atomic.Int32
	receiver := rpctest.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		switch n := requests.Add(1); {
		case n == 1:
			<-r.Context().Done() // until the daemon is killed
		case n == 2:
			w.WriteHeader(http.StatusServiceUnavailable)
		case r.URL.Path == "/old":
			http.Redirect(w, r, "/new", http.StatusMovedPermanently)
		}
	})
	backend := rpctest.NewBackend(t)
	p := newProcess(t, "--endpoint", "/b="+backend.URL(), "--wait", "50ms").start()
	rpctest.Do(t, "POST", p.url+"/b", `<call method="block"><string>a</string></call>`, "Reference: slow", "Notify: "+receiver.URL+"/old").
		Expect(t, 202, "Notify: "+receiver.URL+"/old\n")
	backend.Release()
	first := <-receiver.Got
	p.restart()

	polled := rpctest.Do(t, "POLL", p.url+"/b", "", "Reference: slow").Expect(t, 200, backend.RunsOf("a")[0])
	verifier, err := webhooks.NewWebhook(strings.TrimSpace(rpctest.Do(t, "GET", p.url+"/_/notify-secret", "").Expect(t, 200).Body))
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"/old", "/old", "/new"} {
		got := <-receiver.Got
		if err := verifier.Verify([]byte(got.Body), got.Header); err != nil || got.Verb != "NOTIFY" || got.Path != path || got.Body != polled.Body {
			t.Errorf("%v, of %+v", err, got)
		}
		for _, name := range []string{"Content-Type", "Reference", "Call-State"} {
			if got.Header.Get(name) != polled.Header.Get(name) || got.Header.Get("Webhook-Id") != first.Header.Get("Webhook-Id") {
				t.Errorf("%s, or the id, differs in %v", name, got.Header)
			}
		}
	}
	rpctest.Eventually(t, "it is delivered", func() bool {
		return strings.Contains(rpctest.Do(t, "GET", p.url+"/b/calls/slow", "").Body, `"callback":{"state":"delivered","attempts":3}`)
	})
}

func TestAScheduledCallAndItsCallbackSurviveAKill(t *testing.T) {
	t.Parallel()
	receiver, began := rpctest.NewReceiver(t, nil), time.Now()
	p := newProcess(t, "--demo").start()
	rpctest.Do(t, "POST", p.url+"/demo", rpctest.Call("demo.counter"), "Reference: later", "Not-Before: 3", "Wait: 0", "Notify: "+receiver.URL).Expect(t, 202, "scheduled")
	p.restart()
	if got := <-receiver.Got; got.Body != "{\"response\":1}\n" || time.Since(began) < 3*time.Second {
		t.Errorf("got %q after %v", got.Body, time.Since(began))
	}
}
