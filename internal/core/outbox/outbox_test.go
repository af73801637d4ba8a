package outbox

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// world is an outbox on a real store, under a fake clock. Its receivers are in
// memory, and do what the path says: /503/then/... answers 503 the first time.
type world struct {
	*testing.T
	*Outbox
	start time.Time
	mu    sync.Mutex
	seen  []string // as "SECONDS HOST/PATH [USER]"
	tries map[string]int
}

func run(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		s, err := bolt.Open(t.TempDir())
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		w := &world{T: t, start: time.Now(), tries: map[string]int{}}
		guard, err := webhook.NewGuard([]string{"public"})
		if err != nil {
			t.Fatal(err)
		}
		names := map[string]string{"a.test": "93.184.215.1", "b.test": "93.184.215.2", "inner.test": "10.0.0.1"}
		guard.LookUp = func(_ context.Context, _, host string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr(names[host])}, nil
		}
		guard.Connect = func(context.Context, string, string) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go w.receive(theirs)
			return ours, nil
		}
		w.Outbox = Start(Config{
			Store: s, Guard: guard, GiveUp: time.Hour, Log: slog.New(slog.DiscardHandler),
			Compose: func(r call.Record) (webhook.Message, error) {
				return webhook.Message{Header: http.Header{}, Body: r.Result.Body}, nil
			},
		})
		defer w.Close(t.Context())
		test(w)
	})
}

func (w *world) receive(conn net.Conn) {
	defer conn.Close()
	r, err := http.ReadRequest(bufio.NewReader(conn))
	if err != nil {
		return
	}
	if body, _ := io.ReadAll(r.Body); r.Method != "NOTIFY" || string(body) != "answer" {
		w.Errorf("got %s %q", r.Method, body)
	}
	user, _, _ := r.BasicAuth()
	w.mu.Lock()
	w.seen = append(w.seen, strings.TrimSpace(fmt.Sprintf("%.0f %s%s %s", time.Since(w.start).Seconds(), r.Host, r.URL.Path, user)))
	steps := strings.Split(r.URL.Path[1:], "/then/")
	step := steps[min(w.tries[r.URL.Path], len(steps)-1)]
	w.tries[r.URL.Path]++
	w.mu.Unlock()
	status, rest, _ := strings.Cut(step, "/")
	if status == "hang" {
		_, _ = io.Copy(io.Discard, conn)
	} else if _, err := strconv.Atoi(status); err == nil {
		fmt.Fprintf(conn, "HTTP/1.0 %s X\r\nRetry-After: %s\r\nLocation: http://%[2]s\r\n\r\n", status, rest)
	}
}

// promise finishes a call that is to notify a target.
func (w *world) promise(reference, target string) {
	r, _, err := w.Store.Admit(w.Context(), call.Record{Key: call.Key{Reference: reference}, State: call.Running}, store.Limits{})
	if err == nil {
		err = w.Promise(w.Context(), r, target)
	}
	if err == nil {
		_, err = w.Store.Update(w.Context(), r.Key, call.Settle(0, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: []byte("answer")}}, time.Now()))
	}
	if err != nil {
		w.Fatal(err)
	}
}

func (w *world) callback(reference string) call.Callback {
	synctest.Wait()
	r, err := w.Store.Get(w.Context(), call.Key{Reference: reference})
	if err != nil {
		w.Fatal(err)
	}
	return r.Callback
}

func TestWhatAReceiversAnswerMeans(t *testing.T) {
	for target, want := range map[string]string{
		"/200":                              "delivered 1",
		"/500/then/drop/then/hang/then/200": "delivered 4",
		"/301/b.test/200":                   "delivered 1",
		strings.Repeat("/301/a.test", 5) + "/200": "delivered 1",
		strings.Repeat("/301/a.test", 6) + "/200": "parked 1 the receiver redirected more than 5 times",
		"/301/inner.test/200":                     "parked 1 callbacks may not go to that address",
		"/302/a.test/200":                         "parked 1 the receiver answered HTTP 302",
		"/204":                                    "delivered 1",
		"/202":                                    "delivered 1",
		"/404":                                    "parked 1 the receiver answered HTTP 404",
		"/429/1200":                               "parked 4 it was tried for 1h0m0s",
		"/408/then/429/then/502/then/504/then/200": "delivered 5",
		"/503/1200": "parked 4 it was tried for 1h0m0s (notify.give_up); at the last attempt, the receiver answered HTTP 503",
	} {
		run(t, func(w *world) {
			w.promise("r", "http://a.test"+target)
			time.Sleep(3 * time.Hour)
			c := w.callback("r")
			if got := fmt.Sprint(c.State, " ", c.Attempts, " ", c.Cause); !strings.HasPrefix(got, want) || len(w.queues) > 0 {
				t.Errorf("%s: got %q and %d queues, want %q", target, got, len(w.queues), want)
			}
		})
	}
}

func TestRetryAfterIsHonouredAndCredentialsStayHome(t *testing.T) {
	run(t, func(w *world) {
		const path = "/503/90/then/301/a.test/301/b.test/200"
		w.promise("r", "http://user:password@a.test"+path)
		time.Sleep(time.Hour)
		synctest.Wait()
		if want := []string{"0 a.test" + path + " user", "90 a.test" + path + " user", "90 a.test/301/b.test/200 user", "90 b.test/200"}; !slices.Equal(w.seen, want) {
			t.Errorf("got %q", w.seen)
		}
	})
}

func TestASlowReceiverDelaysNoOther(t *testing.T) {
	run(t, func(w *world) {
		for i := range 200 {
			w.promise(fmt.Sprint(i), "http://a.test/hang")
		}
		w.promise("other", "http://b.test/200")
		if c := w.callback("other"); c.State != call.Delivered || time.Since(w.start) > 0 || len(w.seen) != webhook.PerReceiver+1 {
			t.Errorf("%v after %v, with %d requests made", c.State, time.Since(w.start), len(w.seen))
		}
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		if w.Close(ctx); w.callback("0").State != call.Pending || time.Since(w.start) != time.Second {
			t.Errorf("after closing: %+v", w.callback("0"))
		}
	})
}
