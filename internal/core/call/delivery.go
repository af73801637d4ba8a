package call

// Delivery is one attempt at a call.
type Delivery struct {
	Record
	// Values are those of the call's session, if it has one.
	Values map[string]string
	// Progress is for Send to say, in a few words, how far the call has come.
	Progress func(text string)
	// Stop is closed if the caller asks for the call to stop. It is nil unless the
	// endpoint is Stoppable. Send still reports how the call really ends.
	Stop <-chan struct{}
	// Reached is for Send to call once the backend is known to be there. After an
	// outage it lets the other calls go, without waiting for this one's answer.
	Reached func()
}
