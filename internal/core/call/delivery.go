package call

import (
	"time"

	"github.com/srgpd/srgpd/internal/base/clock"
)

// Delivery is one attempt at a call.
type Delivery struct {
	// These are as much of the [Record] as a backend needs.
	Key
	Method, Session, User, OrderKey     string
	Backend, Address, UpstreamReference string
	Format                              Format
	Request                             Payload
	Attempt, LostAttempts               int
	Deadline                            time.Time
	Verification                        Verification
	Loss                                Loss

	// Values are those of the call's session, if it has one.
	Values map[string]string
	// Route is nil unless the backend has several addresses, or had for this call. The parts of a multicall share it.
	Route *Route
	// Clock is the one that the record's times are by.
	Clock *clock.Clock
	// Progress is for Send to say, in a few words, how far the call has come.
	Progress func(text string)
	// Stop is closed if the caller asks for the call to stop. It is nil unless the
	// backend is Stoppable. Send still reports how the call really ends.
	Stop <-chan struct{}
	// Reached is for Send to call once the backend is known to be there. After an
	// outage it lets the other calls go, without waiting for this one's answer.
	Reached func()
}

// DeliveryOf begins one for a call. Nobody hears of its progress until Progress and Reached are set.
func DeliveryOf(r *Record) Delivery {
	return Delivery{
		Key:               r.Key,
		Method:            r.Method,
		Session:           r.Session,
		User:              r.User,
		OrderKey:          r.OrderKey,
		Backend:           r.Backend,
		Address:           r.Address,
		UpstreamReference: r.UpstreamReference,
		Format:            r.Format,
		Request:           r.Request,
		Attempt:           r.Attempt,
		LostAttempts:      r.LostAttempts,
		Deadline:          r.Deadline,
		Verification:      r.Verification,
		Loss:              r.Loss,
		Progress:          func(string) {},
		Reached:           func() {},
	}
}

// Verifying is as for a [Record].
func (d *Delivery) Verifying() bool { return !d.Verification.LostAt.IsZero() }

// Capabilities are what a backend says that it can do. The zero value claims nothing.
type Capabilities struct {
	// Stoppable is true of a backend that heeds [Delivery.Stop].
	Stoppable bool
	// KeepsReferences is true of one that runs a call once, however often it is sent
	// with its UpstreamReference. A lost call is then sent again, to fetch its answer.
	KeepsReferences bool
	// HasMethod is set for one whose methods are all in the settings, so that a reload can take one away.
	HasMethod func(name string) bool
	// Addresses is set for one that has several.
	Addresses func() []AddressStatus
	// WatchCapacity is set for one whose room for calls varies. It has report called
	// with that room, now and at each change, so that calls beyond it stay in the queue.
	WatchCapacity func(report func(calls int))
}
