package live

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
)

const (
	// heartbeat is under the idle timeouts that proxies usually have.
	heartbeat = 15 * time.Second
	// breath is the least time between two looks at a resource, so that a busy one is sent in batches.
	breath = 20 * time.Millisecond
)

// follow calls look at once, and then after each change and each heartbeat, until
// it returns false. look is told whether a heartbeat is due.
func (s *Server) follow(ctx context.Context, woken waker, look func(beat bool) bool) {
	beats := time.NewTicker(heartbeat)
	defer beats.Stop()
	for beat := false; aside(func() bool { return look(beat) }) && backoff.Sleep(ctx, breath); {
		select {
		case <-woken:
			beat = false
		case <-beats.C:
			beat = true
		case <-s.Closing:
			return
		case <-ctx.Done():
			return
		}
	}
}

// aside runs f on a stack of its own. Reading a resource goes deep, and each of
// thousands of waiting goroutines would otherwise keep the stack that it grew.
func aside(f func() bool) (result bool) {
	ended := make(chan any)
	go func() {
		defer func() { ended <- recover() }()
		result = f()
	}()
	if cause := <-ended; cause != nil {
		panic(cause) // for net/http to handle, as if f had run here
	}
	return result
}

func beginStream(w http.ResponseWriter, r *http.Request) bool {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // nginx would hold events back
	return r.Method != http.MethodHead && write(w, []byte("retry: 1000\n\n")) == nil
}

// writeEvent sends an id even with no data, so that a quiet stream's place stays fresh.
func writeEvent(w http.ResponseWriter, id string, data []byte, hasData bool) bool {
	if !hasData {
		return write(w, []byte(": still here\nid: "+id+"\n\n")) == nil
	}
	return write(w, []byte("id: "+id+"\ndata: "), data, []byte("\n\n")) == nil
}

// streamOne sends each value, or each list of changes, as an event with no name.
// An event named stale has the cause, or nothing once the resource is fresh again.
func (s *Server) streamOne(w http.ResponseWriter, r *http.Request, c *cursor) {
	ctx := r.Context()
	woken := newWaker()
	defer c.watch(woken.wake)()
	c.resume(r.Header.Get("Last-Event-ID"))
	if err := c.start(ctx); err != nil {
		refuse(w, err)
		return
	}
	begun := false
	wasStale := strings.HasSuffix(strings.TrimSuffix(c.position, `"`), staleMark)
	s.follow(ctx, woken, func(beat bool) bool {
		u := c.next(ctx)
		if u.more {
			woken.wake()
		}
		if !begun && c.over(u) {
			refuse(w, u.err)
			return false
		}
		if c.over(u) || !begun && !beginStream(w, r) {
			return false
		}
		if isStale := u.stale != ""; isStale != wasStale {
			wasStale = isStale
			if write(w, []byte("event: stale\ndata: "+u.stale+"\n\n")) != nil {
				return false
			}
		}
		first := !begun
		begun = true
		return !u.news && !beat && !first || writeEvent(w, c.position, u.body, u.news)
	})
}
