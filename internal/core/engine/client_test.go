package engine_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/engine"
)

func TestAFloodFromOneClientDoesNotStarveAnother(t *testing.T) {
	for _, stored := range []bool{true, false} {
		run(t, 1, func(w *world) {
			w.answerAfter(time.Second)
			var callers sync.WaitGroup
			for _, client := range strings.Split(strings.Repeat("a", 50)+"bb", "") {
				r := newCall("")
				if r.Client, r.Request.Body = client, []byte(client); stored {
					r.Reference = fmt.Sprint(w.store.writes.Load())
				}
				callers.Go(func() { w.submit(r, wait(time.Hour), call.Done) })
				synctest.Wait()
			}
			callers.Wait()
			if order := strings.Join(w.sent, ""); strings.LastIndex(order, "b") > 4 {
				w.Errorf("stored: %v; the order was %s", stored, order)
			}
		})
	}
}

func TestQuotas(t *testing.T) {
	run(t, 1, func(w *world) {
		w.quotas = map[string]engine.Quota{"": {Rate: 0.1, Burst: 3, Queue: 1}}
		w.restart()
		w.answerAfter(30 * time.Second)
		w.submit(newCall("running"), atOnce, call.Running)
		go w.submit(newCall(""), held, call.Done)
		synctest.Wait()
		for _, want := range []string{"client.queue", "client.rate"} {
			if cause := w.refused(newCall(""), held); !strings.Contains(cause, want) {
				w.Errorf("got %q, want %s", cause, want)
			}
		}
		time.Sleep(31 * time.Second) // by when the held call has left the queue
		w.submit(newCall("later"), wait(time.Hour), call.Done)
		time.Sleep(time.Minute)
	})
}

func TestASessionEndsAfterThirtyIdleMinutes(t *testing.T) {
	run(t, 1, func(w *world) {
		token, err := w.UseSession(w.Context(), call.NewSession, key(""))
		for i := 0; i < 3 && err == nil; i++ {
			time.Sleep(30 * time.Minute)
			w.restart()
			_, err = w.UseSession(w.Context(), token, key(""))
		}
		time.Sleep(30*time.Minute + 3*time.Second)
		r := newCall("a")
		r.Session = token
		_, late := w.Submit(w.Context(), r, atOnce)
		if stored, _ := w.store.Session(w.Context(), token); err != nil || !errors.Is(late, call.ErrNoSession) || stored.Token != "" {
			w.Errorf("in use: %v; idle: %v; still stored: %+v", err, late, stored)
		}
		w.expect("a", 0)
	})
}

func TestAScheduledCallKeepsItsSessionPastItsToken(t *testing.T) {
	run(t, 1, func(w *world) {
		w.behave(func(_ context.Context, d call.Delivery) call.Outcome {
			return call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: []byte(d.Values["user"])}, Session: map[string]string{"user": d.Reference}}
		})
		login := newCall("login")
		login.Session = call.NewSession
		later := newCall("later")
		later.Session = w.submit(login, wait(time.Second), call.Done).Session
		later.Due, later.Deadline = later.Due.Add(2*time.Hour), later.Deadline.Add(2*time.Hour)
		if got := w.submit(later, wait(3*time.Hour), call.Done); string(got.Result.Body) != "login" {
			w.Errorf("it ran as %q", got.Result.Body)
		}
		if _, err := w.UseSession(w.Context(), later.Session, key("")); !errors.Is(err, call.ErrNoSession) {
			w.Errorf("its Token: %v", err)
		}
	})
}

func TestALostCallIsFetchedFromABackendThatKeepsReferences(t *testing.T) {
	for keeps, want := range map[bool]call.State{true: call.Done, false: call.Unknown} {
		run(t, 1, func(w *world) {
			w.can.KeepsReferences, w.endpoint.Attempts = true, 3
			w.restart()
			var onward []string
			w.behave(func(ctx context.Context, d call.Delivery) call.Outcome {
				if onward = append(onward, d.UpstreamReference); d.Attempt == 1 {
					<-ctx.Done()
					return call.Outcome{}
				}
				return call.Outcome{Verdict: call.Answered}
			})
			w.submit(newCall("a"), atOnce, call.Running)
			synctest.Wait()
			w.crash()
			time.Sleep(time.Hour) // far past its deadline
			w.can.KeepsReferences = keeps
			w.open()
			if w.expect("a", want); len(slices.Compact(onward)) != 1 || !strings.HasPrefix(onward[0], "a~") {
				w.Errorf("it was sent as %q", onward)
			}
		})
	}
}
