package bolt

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

func BenchmarkNewCalls(b *testing.B) {
	for name, secrets := range map[string][]string{"clear": nil, "encrypted": {keyring.NewSecret()}} {
		b.Run(name, func(b *testing.B) {
			keys, _ := keyring.Parse(secrets)
			s, err := Dir{Path: b.TempDir(), Keys: keys}.open()
			must(b, err)
			defer s.Close()
			b.ReportAllocs()
			complete(b, s, b.N, 64, make([]byte, 200))
		})
	}
}

// One caller makes calls, alone and then while others search for a Reference that is not there.
func BenchmarkCallsBesideSearches(b *testing.B) {
	s := opened(b, b.TempDir(), defaultRunSpan)
	complete(b, s, 30_000, 64, nil)
	took := func(searchers int) time.Duration {
		ctx, stop := context.WithCancel(b.Context())
		var group sync.WaitGroup
		defer group.Wait()
		defer stop()
		for range searchers {
			group.Go(func() {
				for ctx.Err() == nil {
					if _, err := s.List(ctx, store.Filter{Endpoint: "/a", Reference: "-"}, "", 10); err != nil {
						b.Error(err)
					}
				}
			})
		}
		began := time.Now()
		complete(b, s, 100, 1, nil)
		return time.Since(began)
	}
	var alone, besideOne, besideFour time.Duration
	for b.Loop() {
		alone += took(0)
		besideOne += took(1)
		besideFour += took(4)
	}
	b.ReportMetric(float64(alone)/float64(besideOne), "rate/alone,1-searcher")
	b.ReportMetric(float64(alone)/float64(besideFour), "rate/alone,4-searchers")
}
