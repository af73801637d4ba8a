package srgp_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

const seven = "200|<response><int>7</int></response>"

func nap(ctx context.Context, seconds int) int {
	server.Progress(ctx, "napping")
	time.Sleep(time.Duration(seconds) * time.Second)
	return seconds
}

func TestASlowCallIsLongPolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{handler: open(t, server.Config{Methods: server.Methods{"nap": nap}})}
		client := w.client(t)
		for _, want := range []string{"POST 0, POLL 25, POLL 25, POLL 25", "POST 2, POLL 25, POLL 25, POLL 25"} {
			var got int
			if began, err := time.Now(), client.Call(t.Context(), "nap", &got, 60); err != nil || got != 60 || time.Since(began) != time.Minute {
				t.Errorf("got %d, %v, after %v", got, err, time.Since(began))
			}
			w.expect(t, want)
		}
		var doing []string
		began := time.Now()
		err := client.Call(t.Context(), "nap", nil, srgp.OnProgress(func(text string) { doing = append(doing, text) }), 3, srgp.NotBefore(began.Add(2500*time.Millisecond)))
		if doing = slices.Compact(doing); err != nil || time.Since(began) != 6*time.Second || !strings.HasPrefix(doing[0], "scheduled for") || !slices.Contains(doing, "running: napping") {
			t.Errorf("%v after %v, with %q", err, time.Since(began), doing)
		}
	})
}

func TestConversations(t *testing.T) {
	for name, c := range map[string]struct {
		replies  []string
		requests string
		took     time.Duration
	}{
		"a bare server is polled when it says": {[]string{"202|Retry-After: 7", "202|Retry-After: 3", "202", seven}, "POST 0, POLL 25, POLL 25, POLL 25", 11 * time.Second},
		"a 503 is waited out":                  {[]string{"503|Retry-After: 20", "503|Retry-After: 20", seven}, "POST 0, POST 0, POST 0", 40 * time.Second},
		"POST stands in for a blocked POLL":    {[]string{"202", "405", "202", seven}, "POST 0, POLL 25, POST 25, POST 25", 2 * time.Second},
		"a long poll that is not held":         {[]string{"202|Call-State: queued", "202|Call-State: queued|Retry-After: 4", seven}, "POST 0, POLL 25, POLL 25", 4 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			w, began, got := &wire{handler: script(c.replies...)}, time.Now(), 0
			if err := w.client(t).Call(t.Context(), "m", &got); err != nil || got != 7 || time.Since(began) != c.took {
				t.Errorf("%s: got %d, %v, after %v", name, got, err, time.Since(began))
			}
			w.expect(t, c.requests)
		})
	}
}

// kinds lists what an error matches.
func kinds(err error) string {
	var names []string
	if fault, ok := errors.AsType[*srgp.Fault](err); ok {
		names = append(names, fmt.Sprint("fault ", fault.Code))
	}
	for name, kind := range map[string]error{
		"unknown": srgp.ErrUnknown, "pending": srgp.ErrPending, "not-run": srgp.ErrNotRun, "unreachable": srgp.ErrUnreachable,
		"no-result": srgp.ErrNoResult, "not-sent": srgp.ErrNotSent, "deadline": context.DeadlineExceeded,
	} {
		if errors.Is(err, kind) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func TestErrorsSayWhetherTheCallRan(t *testing.T) {
	const fault = `|<fault code="-32001">no</fault>`
	for replies, want := range map[string]string{
		"200" + fault:                         "fault -32001",
		"200|Call-State: done" + fault:        "fault -32001",
		"200|Call-State: unknown" + fault:     "unknown",
		"200|Call-State: undelivered" + fault: "not-run",
		"200|Call-State: cancelled" + fault:   "not-run",
		"200|Call-State: expired" + fault:     "no-result",
		"200|<html><title>Sign in</title>":    "unknown",
		"200|<response><string/></response>":  "no-result",
		`200|Call-State: done|<fault code="-32004">the backend answered, and its answer is odd</fault>`: "no-result",
		"503|Srgp-Refusal: 503|Retry-After: 3600":                                                       "not-sent unreachable",
		"400|Srgp-Refusal: 400|bad":                                                                     "not-sent",
		"403|no":                                                                                        "not-sent",
		"301":                                                                                           "not-sent unreachable",
		"301|Location: /rpc":                                                                            "not-sent unreachable",
		"503|Srgp-Refusal: 503|Retry-After: 1":                                                          "not-sent unreachable",
		"503":                                                                                           "pending unknown unreachable",
		"504;403|no":                                                                                    "pending unknown",
		"400|bad":                                                                                       "pending unknown",
		"400|Srgp-Refusal: 503|bad":                                                                     "pending unknown",
		"404|<html>":                                                                                    "pending unknown",
		"303|Location: /error":                                                                          "pending unknown",
		"503|Retry-After: 1":                                                                            "pending unknown unreachable",
		"429":                                                                                           "not-sent unreachable",
		"500|Srgp-Refusal: 500":                                                                         "pending unknown unreachable",
		"202;400|never seen":                                                                            "pending unknown",
		"202;400|Srgp-Refusal: 400|/rpc knows no call with this Reference": "unknown",
		"202;502": "pending unknown unreachable",
	} {
		synctest.Test(t, func(t *testing.T) {
			err := (&wire{handler: script(strings.Split(replies, ";")...)}).client(t).Call(t.Context(), "m", new(int), srgp.Reference("r"))
			if failure, ok := errors.AsType[*srgp.Error](err); err == nil || kinds(err) != want || ok && failure.Reference != "r" {
				t.Errorf("%s: got %q (%v), want %q", replies, kinds(err), err, want)
			}
		})
	}
}

func TestPatience(t *testing.T) {
	refused, reset := &net.OpError{Op: "dial", Err: errors.New("refused")}, &net.OpError{Op: "read", Err: errors.New("reset")}
	for _, c := range []struct {
		cause              error
		patience, deadline time.Duration
		want               string
		took               time.Duration
	}{
		{refused, 0, 0, "not-run not-sent unreachable", time.Minute},
		{refused, 0, time.Hour, "deadline not-run not-sent unreachable", time.Hour},
		{refused, 5 * time.Second, time.Hour, "not-run not-sent unreachable", 5 * time.Second},
		{reset, 0, 0, "pending unknown unreachable", time.Minute},
		{&net.DNSError{IsNotFound: true}, 0, 0, "not-run not-sent unreachable", 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, options, began := t.Context(), []srgp.Option{}, time.Now()
			if c.patience > 0 {
				options = append(options, srgp.WithPatience(c.patience))
			}
			if c.deadline > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, c.deadline)
				defer cancel()
			}
			err := (&wire{fail: func(*http.Request) error { return c.cause }}).client(t, options...).Call(ctx, "m", nil)
			if kinds(err) != c.want || time.Since(began) < c.took || time.Since(began) > c.took+2*time.Second || !errors.Is(err, c.cause) {
				t.Errorf("%+v: got %q (%v) after %v", c, kinds(err), err, time.Since(began))
			}
		})
	}
}

func TestARequestThatHangsIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{handler: script(seven)}
		w.fail = func(r *http.Request) error {
			if len(w.requests) == 1 {
				<-r.Context().Done()
			}
			return context.Cause(r.Context())
		}
		if err := w.client(t).Call(t.Context(), "m", nil); err != nil {
			t.Error(err)
		}
		w.expect(t, "POST 0, POST 0")
	})
}

func TestMistakesAreFoundBeforeAnythingIsSent(t *testing.T) {
	w := &wire{}
	client := w.client(t)
	for want, err := range map[string]error{
		"must be nil or a pointer": client.Call(t.Context(), "m", 0),
		"parameter 2 of m":         client.Call(t.Context(), "m", nil, 1, func() {}),
		"0 characters":             client.Call(t.Context(), "m", nil, srgp.Reference("")),
		"not empty":                client.Call(t.Context(), "", nil),
	} {
		if kinds(err) != "not-run not-sent" || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	w.expect(t, "")
	if _, err := srgp.NewClient("http://localhost/", srgp.WithHeader("reference", "r")); err == nil {
		t.Error("one Reference was taken for every call")
	}
	if _, err := srgp.NewClient("user:hunter2@host/path"); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a URL without a scheme: %v", err)
	}
}

func TestAnotherClientResumesACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, began := &wire{handler: open(t, server.Config{Methods: server.Methods{"nap": nap}})}, time.Now()
		started, err := w.client(t).Start(t.Context(), "nap", 100)
		if err != nil || time.Since(began) > 0 {
			t.Fatalf("%v after %v", err, time.Since(began))
		}
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		resumed, got := w.client(t).Resume(started.Reference()), 0
		if err := resumed.Wait(ctx, &got); kinds(err) != "deadline pending unknown" || !strings.Contains(err.Error(), started.Reference()) {
			t.Errorf("an early end: %v", err)
		}
		if err := resumed.Wait(t.Context(), &got); err != nil || got != 100 {
			t.Errorf("got %d, %v", got, err)
		}
	})
}

func count(ctx context.Context, name string) (n int, err error) {
	session := server.SessionOf(ctx)
	if _, err := session.Get(name, &n); err != nil {
		return 0, err
	}
	return n + 1, session.Set(name, n+1)
}

func TestTheClientKeepsOneSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{handler: open(t, server.Config{Methods: server.Methods{"count": count}})}
		client := w.client(t)
		countAll := func(client *srgp.Client, want int) {
			t.Helper()
			var callers sync.WaitGroup
			for name := range 20 {
				callers.Go(func() {
					var got int
					if err := client.Call(t.Context(), "count", &got, fmt.Sprint(name)); err != nil || got != want {
						t.Errorf("got %d, %v; want %d", got, err, want)
					}
				})
			}
			callers.Wait()
		}
		countAll(client, 1)
		time.Sleep(29 * time.Minute)
		countAll(client, 2)
		pinned := w.client(t, srgp.WithToken(client.Token()))
		countAll(pinned, 3)
		time.Sleep(31 * time.Minute)
		countAll(client, 1)
		countAll(client, 2)
		if err := pinned.Call(t.Context(), "count", nil, "a"); kinds(err) != "not-run not-sent" {
			t.Errorf("with a Token that has died: %v", err)
		}
		if err := w.client(t, srgp.WithToken("")).Call(t.Context(), "count", nil, "a"); kinds(err) != "fault -32500" {
			t.Errorf("with no session: %v", err)
		}
	})
}

func TestAChosenTokenFollowsARedirectAtHome(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("/rpc/", open(t, server.Config{Methods: server.Methods{"count": count}}))
	w, token := &wire{handler: mux}, "new"
	for want := 1; want <= 3; want++ {
		client, got := w.client(t, srgp.WithToken(token)), 0
		if err := client.Call(t.Context(), "count", &got, "a"); err != nil || got != want {
			t.Errorf("got %d, %v; want %d", got, err, want)
		}
		token = client.Token()
	}
}

func TestABareServerMayHoldAPost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ends := time.Now().Add(20 * time.Minute)
		w := &wire{handler: script(seven), fail: func(r *http.Request) error {
			backoff.Sleep(r.Context(), time.Until(ends))
			return r.Context().Err()
		}}
		if err := w.client(t).Call(t.Context(), "m", nil); err != nil || !time.Now().Equal(ends) {
			t.Errorf("%v, at %v", err, time.Now())
		}
	})
}
