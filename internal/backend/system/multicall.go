package system

import (
	"context"
	"fmt"
	"maps"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/xpc"
)

// batch is a multicall whose entries are sent one by one, in order.
type batch struct {
	*Backend
	call.Delivery
	// begun is whether an entry may have run, so that the batch cannot be sent again.
	begun bool
	// stopped is why the rest are not sent, once one has gone wrong.
	stopped string
	size    units.Size
	changes map[string]string
	header  call.Header
}

func (b *Backend) multicall(ctx context.Context, d call.Delivery, c *xpc.Call) call.Outcome {
	var entries [1]xpc.Array
	if xpc.Unmarshal(xpc.Array(c.Params), &entries) != nil {
		return backend.Answer(&xpc.Fault{Code: funcs.BadParams, Text: multicall + " takes one array of calls"})
	}
	run := &batch{Backend: b, Delivery: d, changes: map[string]string{}}
	results := make(xpc.Array, len(entries[0]))
	for i, entry := range entries[0] {
		d.Progress(fmt.Sprintf("call %d of %d", i+1, len(results)))
		answer, whole := run.entry(ctx, i, entry)
		if whole != nil {
			return *whole
		}
		switch answer := answer.(type) {
		case *xpc.Response:
			results[i] = xpc.Array{backend.ValueForXMLRPC(answer)}
		case *xpc.Fault:
			results[i] = xpc.Map{{Key: "faultCode", Value: xpc.Int(answer.Code)}, {Key: "faultString", Value: xpc.String(answer.Text)}}
		}
	}
	outcome := call.Outcome{Verdict: call.Answered}
	if !run.relays() {
		outcome = backend.Answer(&xpc.Response{Value: results})
	} else if result, err := format.Stored().Encode(&xpc.Response{Value: results}, call.XMLRPC, call.Style{Zone: d.Request.Zone}); err == nil {
		outcome.Result = result
	} else {
		outcome.Cause = "it cannot be written as XML-RPC"
	}
	outcome.Session = run.changes
	outcome.Result.Header = run.header
	return outcome
}

// entry returns one call's answer, or else the outcome of the whole batch.
func (b *batch) entry(ctx context.Context, i int, entry xpc.Value) (xpc.Message, *call.Outcome) {
	inner := backend.InnerCall(entry)
	select {
	case <-b.Stop:
		if b.LostAttempts == 0 {
			b.stopped = "the multicall was asked to stop"
		}
	default:
	}
	switch {
	case inner == nil || inner.Method == multicall:
		return &xpc.Fault{Code: funcs.BadParams, Text: "an entry is a map with a methodName, other than " + multicall + ", and params"}, nil
	case b.stopped != "":
		return backend.GatewayFault(call.Undelivered, b.stopped), nil
	}
	d := b.Delivery
	request, err := format.Stored().Encode(inner, b.Request.Format, call.Style{Zone: b.Request.Zone})
	if err != nil {
		return backend.GatewayFault(call.Undelivered, err.Error()), nil
	}
	request.Header = d.Request.Header
	d.Method = inner.Method
	d.Request = request
	if d.UpstreamReference != "" {
		d.UpstreamReference += fmt.Sprint(".", i)
	}

	outcome := b.Send(ctx, d)
	notRun := outcome.Verdict != call.Answered && outcome.Verdict != call.Lost
	switch {
	case notRun && !b.begun:
		outcome.Conclusive = false // of this entry, and not of the others
		return nil, &outcome
	case outcome.Verdict != call.Answered && (ctx.Err() != nil || d.UpstreamReference != "" && !outcome.Conclusive):
		return nil, &call.Outcome{Verdict: call.Lost, Cause: outcome.Cause}
	}
	b.begun = true
	b.header = b.header + outcome.Result.Header
	b.Values, _ = call.Merge(b.Values, outcome.Session) // if too large, the engine says so
	maps.Copy(b.changes, outcome.Session)

	b.size += units.Size(len(outcome.Result.Body))
	switch {
	case notRun && d.LostAttempts == 0:
		b.stopped = "an earlier call of this multicall could not be sent"
		return backend.GatewayFault(call.Undelivered, outcome.Cause), nil
	case outcome.Verdict != call.Answered:
		b.stopped = "an earlier call of this multicall gave no answer"
		return backend.GatewayFault(call.Unknown, outcome.Cause), nil
	case b.size > b.MaxReply:
		b.stopped = fmt.Sprintf("the answers of this multicall are over the limit of %v (limits.reply)", b.MaxReply)
	}
	if b.relays() {
		if answer, err := format.Rewriting().Decode(outcome.Result); err == nil && !isCall(answer) {
			return answer, nil
		}
	}
	return backend.Read(outcome.Result, outcome.Cause), nil
}

// relays reports whether both ends speak XML-RPC, and so get each other's values as written.
func (b *batch) relays() bool {
	return b.Delivery.Format == call.XMLRPC && b.Request.Format == call.XMLRPC
}

func isCall(m xpc.Message) bool {
	_, ok := m.(*xpc.Call)
	return ok
}
