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
	// minReadInterval is the least time between two looks at a resource, so that a busy one is sent in batches.
	minReadInterval = 20 * time.Millisecond
)

// follow calls look at once, and then after each change and each heartbeat, until
// it returns false. look is told whether a heartbeat is due.
func (s *Server) follow(ctx context.Context, woken waker, look func(heartbeatDue bool) bool) {
	beats := time.NewTicker(heartbeat)
	defer beats.Stop()
	heartbeatDue := false
	for {
		goOn := onFreshStack(func() bool { return look(heartbeatDue) })
		if !goOn || !backoff.Sleep(ctx, minReadInterval) {
			return
		}
		select {
		case <-woken:
			heartbeatDue = false
		case <-beats.C:
			heartbeatDue = true
		case <-s.Closing:
			return
		case <-ctx.Done():
			return
		}
	}
}

// onFreshStack runs f on a stack of its own. Reading a resource goes deep, and each of
// thousands of waiting goroutines would otherwise keep the stack that it grew.
func onFreshStack(f func() bool) (result bool) {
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

// beginStream sends a stream's header, and reports whether events may follow.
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
	s.follow(ctx, woken, func(heartbeatDue bool) bool {
		u := c.next(ctx)
		if u.more {
			woken.wake()
		}
		first := !begun
		begun = true
		if c.isEndedBy(u) {
			if first {
				refuse(w, u.err)
			}
			return false
		}
		if first && !beginStream(w, r) {
			return false
		}
		if isStale := u.stale != ""; isStale != wasStale {
			wasStale = isStale
			if write(w, []byte("event: stale\ndata: "+u.stale+"\n\n")) != nil {
				return false
			}
		}
		if u.hasNews || heartbeatDue || first {
			return writeEvent(w, c.position, u.body, u.hasNews)
		}
		return true
	})
}
