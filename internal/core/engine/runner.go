package engine

// inBackground runs an attempt as part of the endpoint's work. It uses the goroutine of an
// earlier one if it can, whose stack has grown already: growing it is 3% of a small call's cost.
func (ep *activeEndpoint) inBackground(attempt func()) {
	ep.work.Add(1)
	select {
	case ep.attempts <- attempt:
	default:
		go ep.runAttempts(attempt)
	}
}

// runAttempts lasts as long as the endpoint's settings. There are about as many as it has had calls at once.
func (ep *activeEndpoint) runAttempts(attempt func()) {
	for {
		attempt()
		ep.work.Done()
		select {
		case attempt = <-ep.attempts:
		case <-ep.retired.Done():
			return
		}
	}
}
