package rap_test

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

func TestEveryIDAtOnceAndThenAgain(t *testing.T) {
	var arrived sync.WaitGroup
	p := onLoopback(t, func(w http.ResponseWriter, r *http.Request) {
		arrived.Done()
		arrived.Wait()
		sayPath(w, r)
	})
	rounds := 2
	if raceDetector {
		rounds = 1
	}
	for round := range rounds {
		arrived.Add(allIDs)
		var clients sync.WaitGroup
		for i := range allIDs {
			path := fmt.Sprintf("/%d/%d", round, i)
			clients.Go(func() { get(t.Context(), p, path).want(t, path) })
		}
		clients.Wait()
	}
	if n := p.dials.Load(); n != 1 {
		t.Errorf("%d connections", n)
	}
}

func TestRequestWaitsForAnID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		var running atomic.Int32
		p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
			if running.Add(1); r.URL.Path == "/hold" {
				<-release
			}
			sayPath(w, r)
		})
		// Even cancelled, these keep their ids until their handlers return.
		holders, cancelHolders := context.WithCancel(t.Context())
		for range allIDs {
			getLater(holders, p, "/hold")
		}
		synctest.Wait()
		cancelHolders()
		ctx, cancel := context.WithCancel(t.Context())
		impatient, patient := getLater(ctx, p, "/impatient"), getLater(t.Context(), p, "/patient")
		synctest.Wait()
		if n := running.Load(); n != allIDs {
			t.Errorf("%d handlers", n)
		}
		cancel()
		(<-impatient).wantNotSent(t, context.Canceled)
		close(release)
		(<-patient).want(t, "/patient")
	})
}

func TestHugeBodiesInFlatMemory(t *testing.T) {
	size := int64(1 << 30)
	if testing.Short() || raceDetector {
		size = 64 << 20
	}
	p := onLoopback(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, growth := liveHeap(), int64(0)
	sent, received := crc32.NewIEEE(), crc32.NewIEEE()
	source := io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), size), sent)
	response, err := p.RoundTrip(request(t.Context(), http.MethodPut, "/", source))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	for range 16 {
		must(io.CopyN(received, response.Body, size/16))
		growth = max(growth, liveHeap()-before)
	}
	if extra := must(io.Copy(received, response.Body)); extra != 0 || sent.Sum32() != received.Sum32() {
		t.Errorf("the echo differs, with %d bytes to spare", extra)
	}
	if t.Logf("the heap grew by %d KiB at most", growth>>10); growth > 16<<20 {
		t.Error("memory is not flat")
	}
}

func TestStalledReadersDelayNoOtherExchange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var written atomic.Int64
		p := inMemory(t, func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/endless":
				for chunk := make([]byte, 32<<10); ; written.Add(32 << 10) {
					if _, err := w.Write(chunk); err != nil {
						return
					}
				}
			case "/deaf":
				<-r.Context().Done()
			default:
				_, _ = io.Copy(w, r.Body)
			}
		})
		stalled, err := p.RoundTrip(request(t.Context(), http.MethodGet, "/endless", nil))
		if err != nil {
			t.Fatal(err)
		}
		defer stalled.Body.Close()
		go do(p, request(t.Context(), http.MethodPut, "/deaf", filler{}))
		synctest.Wait()
		if n := written.Load(); n > 9<<16 {
			t.Errorf("%d bytes were taken from a handler whose reader has stalled", n)
		}
		// Together these overfill the outbox, so they also have to take turns.
		text := strings.Repeat("other", 200_000)
		var others sync.WaitGroup
		for range 8 {
			others.Go(func() { do(p, request(t.Context(), http.MethodPut, "/", strings.NewReader(text))).want(t, text) })
		}
		others.Wait()
		if _, err := io.CopyN(io.Discard, stalled.Body, 2<<20); err != nil {
			t.Errorf("the stalled exchange did not go on: %v", err)
		}
	})
}

func TestCancellationsLeaveOtherExchangesIntact(t *testing.T) {
	p := onLoopback(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	var clients sync.WaitGroup
	for client := range 32 {
		clients.Go(func() {
			for i := range allIDs/32 + 32 { // Enough for ids to be used again.
				text := fmt.Sprint(client, i)
				if i%64 == 1 {
					text = strings.Repeat(text, 20_000)
				}
				ctx, cancel := context.WithCancel(t.Context())
				if i%3 == 0 {
					go cancel()
				}
				if a := do(p, request(ctx, http.MethodPut, "/", strings.NewReader(text))); a.err == nil || ctx.Err() == nil {
					a.want(t, text)
				}
				cancel()
			}
		})
	}
	if clients.Wait(); p.dials.Load() != 1 {
		t.Errorf("%d connections", p.dials.Load())
	}
}
