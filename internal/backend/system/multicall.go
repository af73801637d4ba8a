package system

import (
	"cmp"
	"context"
	"fmt"
	"maps"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// An entry of two bytes can have a fault of hundreds for its answer, so their number has a limit of its own.
const (
	maxEntries = 100_000
	entrySize  = 1 << 10
)

// batch is a multicall whose entries are sent one by one, in order.
type batch struct {
	*Backend
	call.Delivery
	// begun is whether an entry may have run, so that the batch cannot be sent again.
	begun bool
	// stopped is why the rest are not sent, once one has gone wrong.
	stopped string
	// count is of the entries, and lost says which gave no answer and why, if one did.
	count int
	lost  string
	// These add up what the entries' answers brought.
	size    units.Size
	changes map[string]string
	header  call.Header
}

// sendEach runs a multicall for a backend that has none.
func (b *Backend) sendEach(ctx context.Context, d call.Delivery, c *xpc.Call) call.Outcome {
	var entries [1]xpc.Array
	if xpc.Unmarshal(xpc.Array(c.Params), &entries) != nil {
		return answers.Outcome(&xpc.Fault{Code: funcs.BadParams, Text: multicall.Method + " takes one array of calls"})
	}
	if len(entries[0]) > maxEntries {
		text := fmt.Sprintf("this %s has %d calls; the limit is %d", multicall.Method, len(entries[0]), maxEntries)
		return answers.Outcome(&xpc.Fault{Code: funcs.BadParams, Text: text})
	}
	memory.From(ctx).TakeOwed(entrySize * len(entries[0]))
	run := &batch{Backend: b, Delivery: d, count: len(entries[0]), changes: map[string]string{}}
	results := make(xpc.Array, len(entries[0]))
	for i, entry := range entries[0] {
		d.Progress(fmt.Sprintf("call %d of %d", i+1, len(results)))
		answer, whole := run.sendEntry(ctx, i, entry)
		if whole != nil {
			return *whole
		}
		results[i] = multicall.Result(answer)
	}
	outcome := run.outcomeOf(&xpc.Response{Value: results})
	outcome.Cause = cmp.Or(outcome.Cause, run.lost)
	if run.lost != "" && d.OrderKey != "" {
		// That entry may yet take effect, and only a call that is unknown holds its line.
		outcome = call.Outcome{Verdict: call.Lost, Cause: run.lost}
	}
	outcome.Session = run.changes
	outcome.Result.Header = run.header
	return outcome
}

func (b *batch) outcomeOf(response *xpc.Response) call.Outcome {
	if !b.verbatim() {
		return answers.Outcome(response)
	}
	result, err := format.Stored().Encode(response, b.Request.Format, format.Unspelt(b.Request.Style))
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "it cannot be written as " + format.Of(b.Request.Format).Name}
	}
	return call.Outcome{Verdict: call.Answered, Result: result}
}

// sendEntry returns one call's answer, or else the outcome of the whole batch.
func (b *batch) sendEntry(ctx context.Context, i int, entry xpc.Value) (xpc.Message, *call.Outcome) {
	inner := multicall.CallOf(entry)
	if inner == nil || inner.Method == multicall.Method {
		text := "an entry is a map with a methodName, other than " + multicall.Method + ", and params"
		return &xpc.Fault{Code: funcs.BadParams, Text: text}, nil
	}
	b.heedStop()
	if b.stopped != "" {
		return answers.GatewayFault(call.Undelivered, b.stopped), nil
	}
	d, err := b.deliveryOf(i, inner)
	if err != nil {
		return answers.GatewayFault(call.Undelivered, err.Error()), nil
	}

	outcome := b.Send(ctx, d)
	notRun := outcome.Verdict != call.Answered && outcome.Verdict != call.Lost
	canAskAgain := d.UpstreamReference != "" && !outcome.Conclusive
	switch {
	case notRun && !b.begun:
		outcome.Conclusive = false // of this entry, and not of the others
		return nil, &outcome
	case outcome.Verdict != call.Answered && (ctx.Err() != nil || canAskAgain):
		return nil, &call.Outcome{Verdict: call.Lost, Cause: outcome.Cause}
	}
	b.add(outcome)

	switch {
	case notRun && d.LostAttempts == 0:
		b.stopped = "an earlier call of this multicall could not be sent"
		return answers.GatewayFault(call.Undelivered, outcome.Cause), nil
	case outcome.Verdict != call.Answered:
		b.stopped = "an earlier call of this multicall gave no answer"
		const lost = "call %d of its %d gave no answer (%s); any before it were answered, and none after it was sent"
		b.lost = fmt.Sprintf(lost, i+1, b.count, outcome.Cause)
		return answers.GatewayFault(call.Unknown, outcome.Cause), nil
	case b.size > b.MaxReply:
		b.stopped = fmt.Sprintf("the answers of this multicall are over the limit of %v (limits.reply)", b.MaxReply)
	}
	return b.answerOf(outcome), nil
}

// heedStop leaves the rest unsent if the caller asks. After a lost attempt they
// may have run already, so they are still asked for.
func (b *batch) heedStop() {
	select {
	case <-b.Stop:
		if b.LostAttempts == 0 {
			b.stopped = "the multicall was asked to stop"
		}
	default:
	}
}

func (b *batch) deliveryOf(i int, inner *xpc.Call) (call.Delivery, error) {
	request, err := format.Stored().Encode(inner, b.Request.Format, format.Unspelt(b.Request.Style))
	request.Header = b.Request.Header
	d := b.Delivery
	d.Method = inner.Method
	d.Request = request
	if d.UpstreamReference != "" {
		d.UpstreamReference += fmt.Sprint(".", i)
	}
	return d, err
}

// add takes in an entry that may have run.
func (b *batch) add(outcome call.Outcome) {
	b.begun = true
	b.size += units.Size(len(outcome.Result.Body))
	b.header += outcome.Result.Header
	b.Values, _ = call.Merge(b.Values, outcome.Session) // if too large, the engine says so
	maps.Copy(b.changes, outcome.Session)
}

func (b *batch) answerOf(outcome call.Outcome) xpc.Message {
	if b.verbatim() && format.Alike(outcome.Result.Format, b.Request.Format) {
		if answer, err := format.Rewriting().Read(outcome.Result); err == nil && answer.Call() == nil {
			return answer.Message
		}
	}
	return answers.Read(outcome.Result, outcome.Cause).Message
}

// verbatim reports whether both ends speak one format, and so get each other's values as written.
func (b *batch) verbatim() bool {
	return format.Alike(b.Format, b.Request.Format) && format.Of(b.Request.Format).Verbatim
}
