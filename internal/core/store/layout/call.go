package layout

import (
	"fmt"
	"hash/crc32"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Call is a record as it is stored. Its bodies are stored apart, and it has their
// checksums, so a body that is missing or is another call's is noticed too.
type Call struct {
	call.Record
	requestSum, resultSum bodySum
}

// bodySum is not known for a body that was stored in format 1.
type bodySum struct {
	crc   uint32
	known bool
}

func sumOf(body []byte) bodySum { return bodySum{crc: crc32.Checksum(body, castagnoli), known: true} }

func (s bodySum) check(what string, body []byte) error {
	if s.known && s != sumOf(body) {
		return fmt.Errorf("its stored %s %w", what, errChecksum)
	}
	return nil
}

// NewCall is for a record that is about to be stored with the bodies that it has.
func NewCall(r call.Record) Call {
	c := Call{Record: r}
	if r.State.KeepsRequest() {
		c.requestSum = sumOf(r.Request.Body)
	}
	if r.State == call.Done {
		c.resultSum = sumOf(r.Result.Body)
	}
	return c
}

// Changed returns the call after a transition. A body that stays in the store keeps
// its checksum, so it need not have been read.
func (c *Call) Changed(next call.Record) Call {
	changed := Call{Record: next}
	if next.State.KeepsRequest() {
		changed.requestSum = c.requestSum
	}
	if next.State == call.Done {
		changed.resultSum = c.resultSum
		if c.State != call.Done {
			changed.resultSum = sumOf(next.Result.Body)
		}
	}
	return changed
}

// CheckResult checks Result.Body, once that has been read.
func (c *Call) CheckResult() error { return c.resultSum.check("answer", c.Result.Body) }

// CheckBodies checks both bodies, once they have been read.
func (c *Call) CheckBodies() error {
	if err := c.requestSum.check("request", c.Request.Body); err != nil {
		return err
	}
	return c.CheckResult()
}

// Start is [call.Start], unless the request that was read is damaged. Then the call
// is given up, since it cannot be sent and must not hold up its queue.
func (c *Call) Start(request []byte, now time.Time) call.Transition {
	if err := c.requestSum.check("request", request); err != nil {
		return call.GiveUp(err.Error(), now)
	}
	return call.Start(now)
}

// StartCallback is [call.StartCallback], unless the result that was read is damaged.
// Then the callback is parked, and the record loses that result so that no watcher sees it.
func (c *Call) StartCallback(now time.Time) call.Transition {
	damage := c.CheckResult()
	if damage == nil {
		return call.StartCallback(now)
	}
	return func(r call.Record) (call.Record, error) {
		r, err := call.StartCallback(now)(r)
		if err != nil {
			return r, err
		}
		r.Result.Body = nil
		return call.SettleCallback(r.Callback.Attempts, call.Parked, damage.Error(), now)(r)
	}
}
