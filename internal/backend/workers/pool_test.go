package workers

import (
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
)

func inPool(t *testing.T, test func(*testing.T, *Pool)) {
	synctest.Test(t, func(t *testing.T) {
		p := New(nil, 1<<20, slog.New(slog.DiscardHandler))
		test(t, p)
		p.Close()
		time.Sleep(time.Minute)
	})
}

// join adds a worker that has one method, and room for one call.
func join(t *testing.T, p *Pool, method string, answer func(*duplex.Request)) *duplex.Conn {
	near, far := net.Pipe()
	p.tasks.Go(func() { _, _ = p.serve(near, p.log, replyTimeout, func(string) bool { return true }) })
	conn := duplex.Start(far, 1<<20, duplex.Handlers{"call": answer})
	if _, err := conn.Ask(t.Context(), "hello", map[string]any{"methods": []any{map[string]string{"name": method}}}); err != nil {
		t.Fatal(err)
	}
	synctest.Wait()
	return conn
}

func send(p *Pool, method string, stop <-chan struct{}) call.Outcome {
	ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
	defer cancel()
	request := call.Payload{Format: call.JSON, Body: []byte(`{"method":"` + method + `"}`)}
	return p.Send(ctx, call.Delivery{Request: request, Stop: stop, Reached: func() {}})
}

func replies(data string) func(*duplex.Request) {
	return func(r *duplex.Request) { r.Reply([]byte(data)) }
}

func TestWhatEachReplyMeans(t *testing.T) {
	refuses := func(code int) func(*duplex.Request) { return func(r *duplex.Request) { r.Refuse(code, "") } }
	for _, c := range []struct {
		answer  func(*duplex.Request)
		verdict call.Verdict
		want    string
	}{
		{replies(`{"response": 1, "novelty": 2}`), call.Answered, `{"response":1}`},
		{replies(`{}`), call.Answered, `{}`},
		{replies(`{"result":1}`), call.Answered, `neither "response"`},
		{replies(`{"response":["hunter2",NaN]}`), call.Lost, "log says how"},
		{refuses(1), call.Refused, "error 1"},
		{refuses(2), call.Refused, "error 2"},
		{refuses(3), call.Deferred, "error 3"},
		{refuses(4), call.Lost, "cannot tell whether its work was done"},
	} {
		inPool(t, func(t *testing.T, p *Pool) {
			join(t, p, "m", c.answer)
			if got := send(p, "m", nil); got.Verdict != c.verdict || !strings.Contains(string(got.Result.Body)+got.Cause, c.want) {
				t.Errorf("want %s: %+v", c.want, got)
			}
		})
	}
}

func TestAMethodsCallsWaitForItsWorkerToComeBack(t *testing.T) {
	inPool(t, func(t *testing.T, p *Pool) {
		join(t, p, "old", replies(`{}`))
		join(t, p, "new", replies(`{}`)).Close(io.EOF)
		for _, want := range []call.Verdict{call.Unreachable, call.Unreachable, call.Answered} {
			if time.Sleep(25 * time.Second); send(p, "new", nil).Verdict != want {
				t.Errorf("at %v, the verdict is not %d", time.Now(), want)
			}
		}
	})
}

func TestAWorkerThatKeepsATimedOutCallIsLetGo(t *testing.T) {
	inPool(t, func(t *testing.T, p *Pool) {
		calls := 0
		conn, stop := join(t, p, "m", func(*duplex.Request) { calls++ }), make(chan struct{})
		time.AfterFunc(time.Second, func() {
			if close(stop); send(p, "m", stop).Verdict != call.Refused {
				t.Error("a call that was cancelled while it waited was not refused")
			}
		})
		if got := send(p, "m", nil); got.Verdict != call.Lost || conn.Err() != nil {
			t.Errorf("%+v, %v", got, conn.Err())
		}
		if time.Sleep(replyTimeout + time.Second); conn.Err() == nil || calls != 1 {
			t.Errorf("it has had %d calls, and is still there: %v", calls, conn.Err() == nil)
		}
	})
}

func TestAWorkerThatKnowsOnlyItsFirstLimitIsNotLostToALowerOne(t *testing.T) {
	inPool(t, func(t *testing.T, p *Pool) {
		conn := join(t, p, "m", replies(`{"response":"`+strings.Repeat("x", 2000)+`"}`))
		p.Adopt(nil, 1024)
		if got := send(p, "m", nil); got.Verdict != call.Answered || !strings.Contains(got.Cause, "limits.reply") || conn.Err() != nil {
			t.Errorf("%+v, %v", got, conn.Err())
		}
	})
}
