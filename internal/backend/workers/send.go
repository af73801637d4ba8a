package workers

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
	"github.com/srgpd/srgpd/xpc"
)

// Send implements [backend.Backend].
func (p *Pool) Send(ctx context.Context, d call.Delivery) call.Outcome {
	data, method, err := encode(d)
	if err != nil {
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be written as JSON"}
	}
	var w *worker
	if failed := p.await(ctx, d.Stop, method, func() bool { w = p.choose(method); return w != nil }); failed != nil {
		return *failed
	}
	defer w.release()
	d.Reached()

	// Under the lock, so that no progress can come before it has a place to go.
	// That never waits: a worker's concurrency is far below what may be pending.
	p.mu.Lock()
	sent, err := w.conn.Send(ctx, workerwire.TypeCall, data)
	if err == nil {
		w.progress[sent.ID] = d.Progress
		defer p.update(func() { delete(w.progress, sent.ID) })
	}
	p.mu.Unlock()
	if err != nil {
		return failure(err)
	}
	for stop := d.Stop; ; stop = nil {
		select {
		case <-stop:
			w.cancel(sent)
		case <-ctx.Done():
			w.abandon(sent)
			return call.Outcome{Verdict: call.Lost}
		case <-sent.Done:
			if sent.Err != nil {
				return failure(sent.Err)
			}
			return answer(sent.Data, d.Session != "")
		}
	}
}

func encode(d call.Delivery) (data []byte, method string, _ error) {
	// A caller's own JSON may have what only a lenient reader takes, so it is written afresh.
	message, err := format.Stored().Decode(d.Request)
	if err == nil {
		data, err = xpc.EncodeJSON(message)
	}
	c := workerwire.Call{Params: json.RawMessage("[]")}
	if err == nil {
		err = json.Unmarshal(data, &c)
	}
	if err != nil {
		return nil, "", err
	}
	c.TraceParent = d.Request.Header.Get(call.TraceParentField)
	c.TraceState = d.Request.Header.Get(call.TraceStateField)
	c.Reference = d.Reference
	c.Client = d.Client
	if d.Session != "" {
		c.Session = workerwire.SessionOf(d.Values)
	}
	data, err = json.Marshal(c)
	return data, c.Method, err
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
	verdicts := map[int]call.Verdict{duplex.NotImplemented: call.Refused, duplex.InvalidData: call.Refused, duplex.Temporary: call.Deferred}
	return call.Outcome{Verdict: verdicts[refusal.Code], Cause: "the worker answered with " + refusal.Error()}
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
		body = append(append([]byte(`{"fault":`), a.Fault...), '}')
	} else if a.Response != nil {
		body = append(append([]byte(`{"response":`), a.Response...), '}')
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
		case <-time.After(slowness):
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
