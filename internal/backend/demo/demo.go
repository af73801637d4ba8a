// Package demo is the service behind --demo.
package demo

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/excerpt"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/internal/service"
	"github.com/srgpd/srgpd/xpc"
)

// The fault codes that XML-RPC servers customarily use.
const (
	noSuchMethod = -32601
	badParams    = -32602
)

const longestSleep = time.Hour

var methods = []service.Method{
	{Name: "demo.counter", Help: "Returns how many times it has run since the daemon started.", Signatures: []service.Signature{{Returns: "int"}}},
	{Name: "demo.echo", Help: "Returns its argument.", Signatures: []service.Signature{{Returns: service.Any, Params: []service.Param{{Name: "value", Type: service.Any}}}}},
	{Name: "demo.fail", Help: "Always gives a fault.", Signatures: []service.Signature{{Returns: "nil"}}},
	{Name: "demo.sleep", Help: "Waits, and returns its argument.", Signatures: []service.Signature{{Returns: "float", Params: []service.Param{{Name: "seconds", Type: "float"}}}}},
}

// Backend is a [backend.Backend].
type Backend struct {
	Codec *format.Codec
	runs  atomic.Int64
}

// Format implements [backend.Backend].
func (*Backend) Format() call.Format { return call.JSON }

// Close implements [backend.Backend].
func (*Backend) Close() {}

// Describe implements [backend.Backend].
func (*Backend) Describe(context.Context) (service.Description, error) {
	return service.Description{Help: "A few methods to try the gateway with.", Methods: methods}, nil
}

// Send implements [engine.Backend].
func (b *Backend) Send(ctx context.Context, d engine.Delivery) call.Outcome {
	message, _ := b.Codec.Decode(d.Request)
	c, ok := message.(*xpc.Call)
	if !ok {
		return call.Outcome{Verdict: call.Refused, Cause: "the stored call cannot be read"}
	}
	answer := b.run(ctx, c)
	if answer == nil {
		return call.Outcome{Verdict: call.Lost}
	}
	result, err := b.Codec.Encode(answer, call.JSON, d.Request.Zone)
	if err != nil {
		return call.Outcome{Verdict: call.Answered, Cause: "it cannot be written as JSON"}
	}
	return call.Outcome{Verdict: call.Answered, Result: result}
}

// run returns nil if ctx ends first.
func (b *Backend) run(ctx context.Context, c *xpc.Call) xpc.Message {
	i := slices.IndexFunc(methods, func(m service.Method) bool { return m.Name == c.Method })
	if i < 0 {
		return &xpc.Fault{Code: noSuchMethod, Text: "there is no method " + excerpt.Quote(c.Method)}
	}
	if want := len(methods[i].Signatures[0].Params); len(c.Params) != want {
		return &xpc.Fault{Code: badParams, Text: fmt.Sprintf("%s takes %d parameter(s), not %d", c.Method, want, len(c.Params))}
	}
	switch c.Method {
	case "demo.counter":
		return &xpc.Response{Value: xpc.Int(b.runs.Add(1))}
	case "demo.echo":
		return &xpc.Response{Value: c.Params[0]}
	case "demo.fail":
		return &xpc.Fault{Code: 1, Text: "demo.fail always fails"}
	}
	seconds := -1.0
	if err := xpc.Unmarshal(c.Params[0], &seconds); err != nil || !(seconds >= 0 && seconds <= longestSleep.Seconds()) {
		return &xpc.Fault{Code: badParams, Text: fmt.Sprintf("demo.sleep takes a number of seconds from 0 to %v", longestSleep.Seconds())}
	}
	select {
	case <-time.After(time.Duration(seconds * float64(time.Second))):
		return &xpc.Response{Value: c.Params[0]}
	case <-ctx.Done():
		return nil
	}
}
