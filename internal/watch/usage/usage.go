// Package usage counts who calls which method, so that a service's owner knows who has yet to move.
package usage

import (
	"cmp"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/watch/totals"
)

// Counter counts one node's calls, and reports on all nodes'. A nil Counter counts nothing.
type Counter struct {
	*totals.Keeper[table, *table]
}

// Start notes in the store that this node is counting. The Counter must be closed.
func Start(s store.Documents, log *slog.Logger) *Counter {
	c := &Counter{totals.Start[table](s, "usage", log)}
	c.Mark()
	return c
}

func keyOf(r *call.Record) Key {
	return Key{
		Endpoint: r.Endpoint,
		Method:   cmp.Or(r.Operation, r.Method),
		Client:   r.Client,
		User:     cmp.Or(r.User, r.Account),
		Format:   format.Of(r.Format).Name,
	}
}

// Called counts a request for a call, and each call that it carries.
func (c *Counter) Called(sent *endpoint.Prepared, agent string, refused bool) {
	if c == nil {
		return
	}
	key := keyOf(&sent.Record)
	if len(agent) > agentSize {
		agent = agent[:agentSize]
	}
	agent = strings.ToValidUTF8(agent, "")
	count := func(e *entry) {
		e.Calls++
		if refused {
			e.Refused++
		}
		e.seen(sent.Accepted)
		e.addAgent(agent)
	}
	c.Count(func(t *table) {
		count(t.find(key))
		for _, part := range sent.Parts {
			key.Method = part.Name
			key.User = cmp.Or(sent.User, part.Account)
			count(t.find(key))
		}
	})
}

// Withdrawn counts a call that was refused after it had waited.
func (c *Counter) Withdrawn(r *call.Record) {
	if c == nil || r.Method == "" {
		return
	}
	c.Count(func(t *table) {
		e := t.find(keyOf(r))
		e.seen(r.Accepted)
		e.Refused++
	})
}

// Ended counts how a call ended.
func (c *Counter) Ended(r *call.Record) {
	if c == nil {
		return
	}
	key := keyOf(r)
	// The time until an operator or a lookup decided is not the backend's.
	isTimed := r.State == call.Done && !r.Settled && r.Verification.Decision != call.VerifiedRan
	logTime := math.Log(float64(max(r.Finished.Sub(r.Started), time.Microsecond).Microseconds()))
	c.Count(func(t *table) {
		e := t.find(key)
		e.seen(r.Accepted)
		if r.Faulted {
			e.Faults++
		}
		if r.State == call.Unknown || r.State == call.Undelivered {
			e.Failed++
		}
		if isTimed {
			e.Timed++
			e.LogTime += logTime
		}
	})
}
