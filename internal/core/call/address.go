package call

import "time"

// Route is where one attempt goes, at a backend that has several addresses.
type Route struct {
	// Address is where any part of the attempt may have run, or "".
	Address string
	// Save makes an address the record's, on disk. It is nil for a call that has no record.
	Save func(address string) error
}

// AddressStatus is what one node knows of one of a backend's addresses.
type AddressStatus struct {
	Address string
	// Down says why its last attempt failed, if that did.
	Down string
	// Draining says that it is no longer listed, and still has calls.
	Draining bool
	Running  int
	Attempts int64
	// Tried is when that attempt ended.
	Tried time.Time
}

// SendTo notes where a Running call's attempt is about to go.
func SendTo(attempt int, address string) Transition {
	return func(r Record) (Record, error) {
		if r.State != Running || r.Verifying() || r.Attempt != attempt {
			return r, ErrConflict
		}
		r.Address = address
		return r, nil
	}
}
