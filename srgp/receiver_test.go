package srgp_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

const secret = "whsec_c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0"

func newReceiver(t *testing.T, url string, secrets ...string) *srgp.Receiver {
	receiver, err := srgp.NewReceiver(url, secrets[0], secrets[1:]...)
	if err != nil {
		t.Fatal(err)
	}
	return receiver
}

// Two clients share a receiver and a Reference. Neither may poll before its
// callback has come, nor take the other's.
func TestEachClientGetsItsOwnCallback(t *testing.T) {
	release := map[string]chan struct{}{"a": make(chan struct{}), "b": make(chan struct{})}
	s := open(t, server.Config{
		NotifyAllow: []string{"loopback"}, NotifySecret: secret,
		Authenticate: func(r *http.Request) (string, error) { return r.Header.Get("User"), nil },
		Methods:      server.Methods{"who": func(ctx context.Context) string { <-release[server.Client(ctx)]; return server.Client(ctx) }},
	})
	mux := http.NewServeMux()
	receiver := newReceiver(t, serve(t, mux)+"/hook", secret)
	mux.Handle("/hook", receiver)
	handled, results := make(chan string, 2), make(chan string, 2)
	receiver.Handle = func(_ context.Context, n srgp.Notification) error { handled <- n.Reference; return nil }
	for user := range release {
		w := &wire{handler: s}
		client := w.client(t, srgp.WithReceiver(receiver), srgp.WithHeader("User", user))
		go func() {
			var got string
			err := client.Call(t.Context(), "who", &got, srgp.Reference("r"))
			results <- fmt.Sprint(user, " ", got, " ", err, " ", w.requests)
		}()
	}
	rpctest.Eventually(t, "both wait", func() bool { return receiver.Waiting() == 2 })
	for user := range release {
		close(release[user])
		if got := <-results; got != user+" "+user+" <nil> [POST 0]" || <-handled != "r" {
			t.Error(got)
		}
	}
}

func TestStartSaysWhyNoCallbackWillCome(t *testing.T) {
	w := &wire{handler: open(t, server.Config{Methods: server.Methods{"m": func() {}}})}
	pending, err := w.client(t, srgp.WithReceiver(newReceiver(t, "http://127.0.0.1:1/", secret))).Start(t.Context(), "m")
	if err != nil || pending.Callback() == nil || !strings.Contains(pending.Callback().Error(), "notify.allow") {
		t.Errorf("%v; %v", err, pending.Callback())
	}
}

func TestTheClientPollsWithoutACallback(t *testing.T) {
	for _, c := range []struct {
		replies  []string
		requests string
		took     time.Duration
	}{
		{[]string{"202|Call-State: running|Retry-After: 10", seven}, "POST 0, POLL 25", 0},
		{[]string{"202|Retry-After: 10|Notify: x", "202|Retry-After: 20|Notify: x", seven}, "POST 0, POLL 0, POLL 0", 40 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			w, began := &wire{handler: script(c.replies...)}, time.Now()
			if err := w.client(t, srgp.WithReceiver(newReceiver(t, "http://localhost/", secret))).Call(t.Context(), "m", nil); err != nil || time.Since(began) != c.took {
				t.Errorf("%v after %v", err, time.Since(began))
			}
			w.expect(t, c.requests)
		})
	}
}

func TestTheReceiverChecksSignaturesAndDropsRepeats(t *testing.T) {
	s := open(t, server.Config{NotifyAllow: []string{"loopback"}, NotifySecret: secret, Methods: server.Methods{"m": func() int { return 7 }}})
	tap := rpctest.NewReceiver(t, nil)
	if _, err := newClient(t, serve(t, s), srgp.WithReceiver(newReceiver(t, tap.URL, secret))).Start(t.Context(), "m", srgp.Reference("r")); err != nil {
		t.Fatal(err)
	}
	genuine := <-tap.Got

	receiver := newReceiver(t, tap.URL, "whsec_b3RoZXI=", secret)
	var handled []string
	receiver.Handle = func(_ context.Context, n srgp.Notification) error {
		var result int
		err := n.Result(&result)
		if handled = append(handled, fmt.Sprint(n.Reference, " ", result, " ", err)); len(handled) == 1 {
			return errors.New("not now")
		}
		return nil
	}
	send := func(to *srgp.Receiver, verb, body, header string, want int) {
		t.Helper()
		request, recorder := httptest.NewRequestWithContext(t.Context(), verb, genuine.Path, strings.NewReader(body)), httptest.NewRecorder()
		request.Header = genuine.Header.Clone()
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
		if to.ServeHTTP(recorder, request); recorder.Code != want {
			t.Errorf("%s with %q: got %d %s, want %d", verb, header, recorder.Code, recorder.Body, want)
		}
	}
	send(receiver, "POST", genuine.Body, "", 405)
	send(receiver, "NOTIFY", strings.Replace(genuine.Body, "7", "8", 1), "", 403)
	for _, header := range []string{"Reference: other", "Call-State: unknown", "Webhook-Signature: ", "Webhook-Timestamp: 1", "Webhook-Id: msg_a_b"} {
		send(receiver, "NOTIFY", genuine.Body, header, 403)
	}
	send(newReceiver(t, tap.URL, "whsec_b3RoZXI="), "NOTIFY", genuine.Body, "", 403)
	for _, want := range []int{500, 200, 200} {
		send(receiver, "NOTIFY", genuine.Body, "", want)
	}
	if got := strings.Join(handled, ", "); got != "r 7 <nil>, r 7 <nil>" {
		t.Errorf("handled: %s", got)
	}
	receiver.MaxBody = 10
	send(receiver, "NOTIFY", genuine.Body, "", 400)
}
