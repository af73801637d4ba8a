package workers

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
	"github.com/srgpd/srgpd/xpc"
)

// Send implements [backend.Backend].
func (p *Pool) Send(ctx context.Context, d call.Delivery) call.Outcome {
	p.mu.Lock()
	limit := p.maxFrame
	p.mu.Unlock()
	room := memory.From(ctx)
	held := room.Size()
	room.TakeOwed(format.WorkingMemory(d.Request.Body))
	data, method, err := encode(d, limit)
	room.Keep(held + len(data))
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be written as JSON"}
	}

	var w *worker
	failed := p.await(ctx, d.Stop, method, func() bool {
		w = p.choose(method)
		return w != nil
	})
	if failed != nil {
		return *failed
	}
	defer w.release()
	d.Reached()

	sent, err := w.send(ctx, data, limit, d.Progress)
	if err != nil {
		return failure(err)
	}
	defer p.update(func() { delete(w.progress, sent.ID) })
	if !w.awaitReply(ctx, sent, d.Stop) {
		return call.Outcome{Verdict: call.Lost}
	}
	switch {
	case sent.Err != nil:
		return failure(sent.Err)
	case len(sent.Data) > limit: // it goes by its hello's limit, which a reload has lowered
		cause := fmt.Sprintf("it is over the limit of %v (limits.reply)", units.Size(limit))
		return call.Outcome{Verdict: call.Answered, Cause: cause}
	}
	reply, err := room.Adopt((*[]byte)(&sent.Data), format.WorkingMemory(sent.Data))
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "it could not be read back from the disk, where it waited for room"}
	}
	return answer(reply, d.Session != "")
}

// send holds the lock, so that no progress can come before it has a place to go.
// That never waits: a worker's concurrency is far below what may be pending.
func (w *worker) send(ctx context.Context, data []byte, limit int, progress func(string)) (*duplex.Pending, error) {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	w.allowFrames(limit)
	sent, err := w.conn.Send(ctx, workerwire.TypeCall, data)
	if err != nil {
		return nil, err
	}
	w.progress[sent.ID] = progress
	return sent, nil
}

// awaitReply passes on a caller's wish to stop, and reports whether the reply came before ctx ended.
func (w *worker) awaitReply(ctx context.Context, sent *duplex.Pending, stop <-chan struct{}) bool {
	for {
		select {
		case <-stop:
			w.cancel(sent)
			stop = nil
		case <-ctx.Done():
			w.abandon(sent)
			return false
		case <-sent.Done:
			return true
		}
	}
}

func encode(d call.Delivery, limit int) (data []byte, method string, _ error) {
	// A caller's own JSON may have what only a lenient reader takes, so it is written afresh.
	message, err := format.Stored().Decode(d.Request)
	if err != nil {
		return nil, "", err
	}
	data, err = xpc.EncodeJSON(message)
	if err != nil {
		return nil, "", err
	}
	c := workerwire.Call{
		Params:      json.RawMessage("[]"),
		Reference:   d.Reference,
		Client:      d.Client,
		Limit:       limit,
		TraceParent: d.Request.Header.Get(call.TraceParentField),
		TraceState:  d.Request.Header.Get(call.TraceStateField),
	}
	if d.Session != "" {
		c.Session = workerwire.SessionOf(d.Values)
	}
	if err := json.Unmarshal(data, &c); err != nil { // which fills in the method and the parameters
		return nil, "", err
	}
	data, err = json.Marshal(c)
	return data, c.Method, err
}

// verdicts are for a worker's error codes. Any other code leaves the call Lost.
var verdicts = map[int]call.Verdict{
	duplex.NotImplemented: call.Refused,
	duplex.InvalidData:    call.Refused,
	duplex.Temporary:      call.Deferred,
}

func failure(err error) call.Outcome {
	refusal, replied := errors.AsType[*duplex.Error](err)
	switch {
	case errors.Is(err, duplex.ErrNotSent):
		return call.Outcome{Verdict: call.Deferred, Cause: "the worker left before it was sent the call"}
	case errors.Is(err, io.EOF):
		return call.Outcome{Verdict: call.Lost, Cause: "the worker left without answering"}
	case !replied: // the cause can quote what another call printed
		return call.Outcome{Verdict: call.Lost, Cause: "the worker was lost; the gateway's log says how"}
	}
	outcome := call.Outcome{Verdict: verdicts[refusal.Code], Cause: fmt.Sprint("the worker answered with error ", refusal.Code)}
	if refusal.Code == duplex.Unknown {
		outcome.Cause = "the worker cannot tell whether its work was done"
	}
	return backend.WithMessage(outcome, refusal.Message)
}

// answer keeps the worker's own text. If that is not in the JSON form, callers are told where it strays.
func answer(data json.RawMessage, inSession bool) call.Outcome {
	var a workerwire.Answer
	if json.Unmarshal(data, &a) != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "the worker's reply has no data object, or a session that is not one"}
	}
	var members map[string]json.RawMessage
	if a.Response == nil && a.Fault == nil && json.Unmarshal(data, &members) == nil {
		delete(members, "session")
		if len(members) > 0 {
			return call.Outcome{Verdict: call.Answered, Cause: `the worker's reply has data, but neither "response" nor "fault"`}
		}
	}
	body := []byte("{}")
	if a.Fault != nil && string(a.Fault) != "null" {
		body = slices.Concat([]byte(`{"fault":`), a.Fault, []byte("}"))
	} else if a.Response != nil {
		body = slices.Concat([]byte(`{"response":`), a.Response, []byte("}"))
	}
	message, err := format.Stored().Decode(call.Payload{Format: call.JSON, Body: body})
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Result: call.Payload{Format: call.JSON, Body: body}}
	}
	outcome := answers.Outcome(message)
	if inSession {
		outcome.Session = a.Session.Stored()
	}
	return outcome
}

func (w *worker) cancel(sent *duplex.Pending) {
	// Its reply says nothing: the call's own does.
	w.pool.update(func() { w.cancelling++ })
	go func() {
		_, _ = w.conn.Ask(w.pool.ctx, workerwire.TypeCancel, workerwire.About{Call: &sent.ID})
		w.pool.update(func() { w.cancelling-- })
	}()
}

func (w *worker) release() {
	w.pool.update(func() { w.running-- })
	w.closeIfStuck()
}

// abandon keeps a call's place taken until the worker gives it back.
func (w *worker) abandon(sent *duplex.Pending) {
	w.cancel(sent)
	w.pool.update(func() { w.abandoned++ })
	go func() {
		select {
		case <-sent.Done:
			w.pool.update(func() { w.abandoned-- })
		case <-time.After(replyTimeout):
			w.pool.update(func() { w.stuck = true })
			w.closeIfStuck()
		}
	}()
}

func (w *worker) closeIfStuck() {
	w.pool.mu.Lock()
	useless := w.stuck && w.running == 0
	w.pool.mu.Unlock()
	if useless {
		w.conn.Close(errors.New("it did not give up a call that had timed out"))
	}
}
