// Package demo is the service behind --demo.
package demo

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/backend/local"
	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/message/funcs"
	"github.com/srgpd/srgpd/xpc"
)

const longestSleep = time.Hour

// Backend is the service. It counts its runs, so a reload keeps it.
type Backend struct{ local.Backend }

// New returns the service.
func New(log *slog.Logger) (*Backend, error) {
	var runs atomic.Int64
	orders := new(orderBook)
	set, err := funcs.New(log, funcs.Methods{
		"demo.counter": funcs.Method{
			Help: "Returns how many times it has run since the daemon started.",
			Func: func() int64 { return runs.Add(1) },
		},
		"demo.echo": funcs.Method{
			Help:   "Returns its argument.",
			Params: []string{"value"},
			Func:   func(v xpc.Value) xpc.Value { return v },
		},
		"demo.fail": funcs.Method{
			Help: "Always gives a fault.",
			Func: func() error { return &xpc.Fault{Code: 1, Text: "demo.fail always fails"} },
		},
		"demo.findOrder": funcs.Method{
			Help:   "Returns the ids of the orders that have a name.",
			Params: []string{"name"},
			Func:   orders.find,
		},
		"demo.order": funcs.Method{
			Help:   "Saves an order, and then loses its answer, which would have been the order's id.",
			Params: []string{"name"},
			Func:   orders.save,
		},
		"demo.sleep": funcs.Method{
			Help:   "Waits for a number of seconds, and returns it.",
			Params: []string{"seconds"},
			Func:   sleep,
		},
	})
	return &Backend{local.Backend{Help: "A few methods to try the gateway with.", Funcs: set}}, err
}

func sleep(ctx context.Context, given xpc.Value) (xpc.Value, error) {
	seconds := -1.0
	if err := xpc.Unmarshal(given, &seconds); err != nil || !(seconds >= 0 && seconds <= longestSleep.Seconds()) {
		text := fmt.Sprintf("demo.sleep takes a number of seconds from 0 to %v", longestSleep.Seconds())
		return nil, &xpc.Fault{Code: funcs.BadParams, Text: text}
	}
	end := time.Now().Add(time.Duration(seconds * float64(time.Second)))
	for left := time.Until(end); left > 0; left = time.Until(end) {
		funcs.ScopeOf(ctx).Progress(fmt.Sprintf("%v s to go", math.Ceil(left.Seconds())))
		if !backoff.Sleep(ctx, min(left, time.Second)) {
			return nil, context.Cause(ctx)
		}
	}
	return given, nil
}
