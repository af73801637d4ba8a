package call

import "slices"

// State is where a call stands. Stores keep these numbers.
type State uint8

// The states.
const (
	// Queued waits for its turn.
	Queued State = iota + 1
	// Running may have reached the backend.
	Running
	// Done has the backend's answer.
	Done
	// Unknown may have run, and no answer will come.
	Unknown
	// Cancelled did not run, at its caller's wish.
	Cancelled
	// Undelivered did not run: the backend turned it away, or its deadline passed.
	Undelivered
	// Expired was Done, and its result is no longer kept.
	Expired
	// Withdrawn is as if it had never come. A store deletes such a record.
	Withdrawn
)

var stateNames = [...]string{"new", "queued", "running", "done", "unknown", "cancelled", "undelivered", "expired", "withdrawn"}

// String returns the state as the Call-State header spells it.
func (s State) String() string {
	if int(s) >= len(stateNames) {
		return "invalid"
	}
	return stateNames[s]
}

// ParseState reads what String writes, for a state that a stored call can have.
func ParseState(name string) (State, bool) {
	i := slices.Index(stateNames[:], name)
	return State(i), i >= int(Queued) && i <= int(Expired)
}

// Final reports whether the gateway is finished with the call.
func (s State) Final() bool { return s > Running }

// KeepsRequest reports whether the call might still be sent. Requests often
// hold passwords, so they are kept no longer than that. An Unknown call keeps
// its request for whoever has to find out what happened.
func (s State) KeepsRequest() bool { return s == Queued || s == Running || s == Unknown }
