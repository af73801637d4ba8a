package call

// Line names calls that run one at a time, in the order in which they were accepted.
type Line struct {
	Client, Endpoint string
	// OrderKey is empty for the line that keeps a client's order at an endpoint with one slot.
	OrderKey string
}

// Order is a call's place in a line.
type Order struct {
	// OrderKey is the name that the caller or the settings gave the line.
	OrderKey string
	// InOrder puts a call that has no OrderKey in its client's own line. It leaves that when it ends, even as Unknown.
	InOrder bool
	// Place is given by the store. It grows by one along a line.
	Place int64
	// Deduped says that dedupe named the call, so an identical one that comes next in its line is a repeat.
	Deduped bool
}

// Line returns the line that a call is in, or was in.
func (r *Record) Line() Line { return Line{r.Client, r.Endpoint, r.OrderKey} }

// InLine reports whether a call holds back those behind it. An Unknown one does,
// since an operator may yet run it again, and it would then overwrite what they did.
func (r *Record) InLine() bool { return (r.OrderKey != "" || r.InOrder) && r.State.KeepsRequest() }

// Class sets apart calls that wait for different things, so that they do not wait for each other. It never changes.
type Class struct {
	// Pool and Pace name the method tables whose concurrency and rate bind the call, if any do.
	Pool, Pace string
	// Via is the [Destination.Backend] that the call was accepted for, unless that was its endpoint's own.
	Via string
	// Scheduled is true of a call that was not due when it was accepted.
	Scheduled bool
}

// LeaveClientLine lets the calls behind one that is InOrder go on without it.
func LeaveClientLine(r Record) (Record, error) {
	if !r.InOrder {
		return r, ErrConflict
	}
	r.InOrder = false
	return r, nil
}
