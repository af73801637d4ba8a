//go:build unix

package postgres

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

func settle(body []byte) call.Transition {
	return call.Settle(1, call.Outcome{Verdict: call.Answered, Result: call.Payload{Body: body}}, time.Now())
}

// BenchmarkSmallCallsBesideLargeOnes reports how many times longer a small call takes while two callers
// at its endpoint store, or repeat, answers of 50 MiB. Run it with -benchtime 1x.
func BenchmarkSmallCallsBesideLargeOnes(b *testing.B) {
	s, ctx := node(b, pgtest.URL(pgtest.Start(b))), context.Background()
	large := make([]byte, 50<<20)
	rand.Read(large)
	makeCall := func(reference string, answer []byte) {
		r := newCall("/a", reference, call.Running)
		_, created, err := s.Admit(ctx, r, store.Limits{})
		if created {
			_, err = s.Update(ctx, r.Key, settle(answer))
		} else if err == nil {
			_, err = s.Get(ctx, r.Key)
		}
		if err != nil {
			b.Error(err)
		}
	}
	// timeSmallCalls returns their median, and the time that one in twenty is over.
	timeSmallCalls := func(beside func()) (median, slow float64) {
		running, stop := context.WithTimeout(ctx, 5*time.Second)
		defer stop()
		var others sync.WaitGroup
		defer others.Wait()
		for range 2 {
			others.Go(func() {
				for running.Err() == nil && beside != nil {
					beside()
				}
			})
		}
		var took []float64
		for running.Err() == nil {
			began := time.Now()
			makeCall(rand.Text(), []byte("small"))
			took = append(took, time.Since(began).Seconds()*1000)
		}
		slices.Sort(took)
		return took[len(took)/2], took[len(took)*19/20]
	}

	makeCall("repeated", large)
	for b.Loop() {
		alone, slowAlone := timeSmallCalls(nil)
		b.ReportMetric(alone, "ms-alone")
		for name, beside := range map[string]func(){
			"storing":   func() { makeCall(rand.Text(), large) },
			"repeating": func() { makeCall("repeated", large) },
		} {
			median, slow := timeSmallCalls(beside)
			b.ReportMetric(median/alone, "median-x-"+name)
			b.ReportMetric(slow/slowAlone, "p95-x-"+name)
		}
	}
}
