package endpoint

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/xpc"
)

// Comparison is a call that the settings want sent to a second backend as well.
type Comparison struct {
	// Method is as usage names it, and With is the second backend.
	Endpoint, Method, With string
	Ignore                 []string

	to *Endpoint
	// sent is the caller's own request, from which the second backend's is made as a move would make it.
	sent    call.Payload
	request Request
}

// comparisonFor returns nil unless a call is to be compared, and is harmless to run twice.
func (e *Endpoint) comparisonFor(p policy, r *call.Record, request Request, sent call.Payload) *Comparison {
	if len(e.compared) == 0 || r.Method == multicall.Method || !e.isIdempotent(p) {
		return nil
	}
	v := p.invocations[0]
	if v.compare == "" || v.compare == cmp.Or(r.Backend, e.BackendName()) {
		return nil
	}
	sent.Header = r.Request.Header
	return &Comparison{
		Endpoint: e.Path, Method: shortName(v.name()), With: v.compare, Ignore: v.ignore,
		to: e.compared[v.compare], sent: sent, request: Request{Method: request.Method, Rule: request.Rule},
	}
}

// Size is that of the request which it keeps.
func (c *Comparison) Size() int { return len(c.sent.Body) + len(c.sent.Header) }

// Answers sends the call to the second backend, once. It returns both answers as
// the call's caller would read them. Its error holds no parameters, and nothing of an answer.
func (c *Comparison) Answers(ctx context.Context, answered call.Record) (first, second xpc.Message, _ error) {
	request, err := c.write()
	if err != nil {
		return nil, nil, errors.New("the call cannot be put into that backend's format")
	}
	again := call.Record{
		Key: answered.Key, Method: answered.Method, Format: answered.Format, User: answered.User, Repair: answered.Repair,
		UpstreamReference: rand.Text(), Request: request, State: call.Done,
	}
	outcome := c.to.deliver(ctx, call.DeliveryOf(&again))
	if outcome.Verdict != call.Answered || outcome.Result.Format == 0 {
		return nil, nil, errors.New(cmp.Or(outcome.Cause, "it did not answer in time"))
	}
	again.Result = outcome.Result
	return asReadByCaller(answered), asReadByCaller(again), nil
}

func (c *Comparison) write() (call.Payload, error) {
	e := c.to
	message, err := e.read(c.sent, c.request.Method)
	if err != nil {
		return call.Payload{}, err
	}
	calledAs := message.Call().Method
	message.Call().Method = e.unalias(calledAs)
	names, err := e.fillInParams(message, calledAs, nil, Passed{})
	if err != nil {
		return call.Payload{}, err
	}
	request, err := e.outgoing(message, names, c.sent, calledAs, c.request)
	request.Header = c.sent.Header
	return request, err
}

// asReadByCaller goes by way of the caller's format, so that what this cannot show is no difference.
func asReadByCaller(r call.Record) xpc.Message {
	var id []byte
	if format.Of(r.Format).RequestIDs {
		id = []byte("0")
	}
	written, _ := answers.Write(&r, r.Format, id) // one that cannot be written reads as a fault
	return answers.Read(written, "").Message
}
