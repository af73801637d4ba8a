package bolt

import (
	"context"
	"errors"
	"flag"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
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

var remembered = flag.Int("remembered", 500_000, "how many References BenchmarkStart's store has")

// It reports how long the checks of pages take, as a share of a start. Some of them run beside the rest.
func BenchmarkStart(b *testing.B) {
	dir := Dir{Path: b.TempDir()}
	items := store.ItemsOf(func(emit func(store.Item) error) (err error) {
		for i := 0; i < *remembered && err == nil; i++ {
			r := newCall(nil)
			r.State, r.Finished = call.Expired, moment(i)
			err = emit(store.Item{Call: &r})
		}
		return err
	})
	must(b, dir.Import(b.Context(), store.Contents{Secret: make([]byte, secretSize), Items: items}, false))
	var starting, checking time.Duration
	for b.Loop() {
		began := time.Now()
		s, err := dir.open()
		must(b, err)
		starting += time.Since(began)
		began = time.Now()
		must(b, s.view(func(t tables) error {
			return errors.Join(checkFile(s.file), t.checkFrom(indexBucket, nil), t.checkFrom(callsBucket, idKey(s.index.sealed+1)))
		}))
		checking += time.Since(began)
		must(b, s.Close())
	}
	b.ReportMetric(float64(starting.Milliseconds())/float64(b.N), "ms/start")
	b.ReportMetric(float64(checking)/float64(starting), "checks/start")
}
