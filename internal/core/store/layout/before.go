package layout

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Before is what a filter could see of a call before a change, as far as a change can alter
// that. A store's feed keeps it, to tell a watcher of a call that matches no longer.
type Before struct {
	// State is the one that was shown. It is 0 for a new call.
	State    call.State
	Callback call.CallbackState
	Faulted  bool
}

// faultedBit shares the byte of the state.
const faultedBit = 0x80

// BeforeChangeTo is for a record that is about to change.
func BeforeChangeTo(r *call.Record) Before {
	return Before{State: r.Shown(), Callback: r.Callback.State, Faulted: r.Faulted}
}

// Walk writes or reads two bytes.
func (b *Before) Walk(c *Codec) {
	state := uint8(b.State)
	if b.Faulted {
		state |= faultedBit
	}
	c.Bytes(&state, (*uint8)(&b.Callback))
	b.State = call.State(state &^ faultedBit)
	b.Faulted = state&faultedBit != 0
}

// Rewind returns a call as a filter saw it then.
func (b *Before) Rewind(r call.Record) call.Record {
	r.State = b.State
	r.Callback.State = b.Callback
	r.Faulted = b.Faulted
	r.Verification.LostAt = time.Time{} // or it would not be shown in that state
	return r
}
