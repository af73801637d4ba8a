package layout

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// Call is a record as it is stored. Its bodies are stored apart, and it has their
// checksums, so a body that is missing or is another call's is noticed too.
type Call struct {
	call.Record
	requestSum, resultSum bodySum
	cipher                Cipher
}

// bodySum is not known for a body that was stored in format 1.
type bodySum struct {
	crc   uint32
	known bool
}

func sumOf(body []byte) bodySum { return bodySum{crc: crc32.Checksum(body, castagnoli), known: true} }

func (c *Call) check(what string, sum bodySum, body []byte) error {
	if !sum.known || sum == sumOf(body) {
		return nil
	}
	return fmt.Errorf("its stored %s %w", what, cmp.Or(c.lacksKey(body), errChecksum))
}

// NewCall is for a record that is about to be stored with the bodies that it has.
func NewCall(r call.Record) Call { return Cipher{}.NewCall(r) }

// NewCall is [NewCall] for one that is to be encrypted.
func (c Cipher) NewCall(r call.Record) Call {
	stored := Call{Record: r, cipher: c}
	if r.State.KeepsRequest() {
		stored.requestSum = sumOf(r.Request.Body)
	}
	if r.State == call.Done {
		stored.resultSum = sumOf(r.Result.Body)
	}
	return stored
}

// Changed returns the call after a transition. A body that stays in the store keeps
// its checksum, so it need not have been read.
func (c *Call) Changed(next call.Record) Call {
	changed := Call{Record: next, cipher: c.cipher}
	if next.State.KeepsRequest() {
		changed.requestSum = c.requestSum
	}
	if next.State == call.Done {
		changed.resultSum = c.resultSum
	}
	if HasNewResult(&c.Record, &next) {
		changed.resultSum = sumOf(next.Result.Body)
	}
	return changed
}

// HasNewResult reports whether a transition has given a call a result that the store does not
// have: its first, or an operator's correction, which may come within one tick of the clock.
func HasNewResult(old, next *call.Record) bool {
	if next.State != call.Done {
		return false
	}
	if old.State != call.Done || !old.Finished.Equal(next.Finished) {
		return true
	}
	return next.Result.Body != nil && !bytes.Equal(old.Result.Body, next.Result.Body)
}

// CheckResult checks Result.Body, once that has been read.
func (c *Call) CheckResult() error { return c.check(anAnswer, c.resultSum, c.Result.Body) }

// CheckBodies checks both bodies, once they have been read.
func (c *Call) CheckBodies() error {
	if err := c.check(aRequest, c.requestSum, c.Request.Body); err != nil {
		return err
	}
	return c.CheckResult()
}

// Start is [call.Start], unless the request that was read is damaged. Then the call
// is given up, since it cannot be sent and must not hold up its queue.
func (c *Call) Start(request []byte, now time.Time) call.Transition {
	damage := c.check(aRequest, c.requestSum, request)
	switch {
	case damage == nil:
		return call.Start(now)
	case errors.Is(damage, keyring.ErrNoKey):
		return refuse(damage)
	case !c.Verifying():
		return call.GiveUp(damage.Error(), now)
	}
	return func(r call.Record) (call.Record, error) {
		r, err := call.Start(now)(r)
		if err != nil || r.State != call.Running {
			return r, err
		}
		noLookup := call.Finding{Detail: damage.Error(), Hopeless: true}
		return call.Conclude(r.Verification.Lookups, noLookup, call.NextStep{}, now)(r)
	}
}

// StartCallback is [call.StartCallback], unless the result that was read is damaged.
// Then the callback is parked, and the record loses that result so that no watcher sees it.
func (c *Call) StartCallback(now time.Time) call.Transition {
	damage := c.CheckResult()
	if damage == nil {
		return call.StartCallback(now)
	}
	if errors.Is(damage, keyring.ErrNoKey) {
		return refuse(damage)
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

// refuse leaves a call as it is, for a node that has its key.
func refuse(err error) call.Transition {
	return func(r call.Record) (call.Record, error) { return r, err }
}
