package srgp

// Waiting returns how many callbacks clients are waiting for.
func (r *Receiver) Waiting() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.waiting)
}
