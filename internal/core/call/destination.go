package call

import "cmp"

// Destination is where an attempt goes, and as whom. It is on disk before the attempt is sent,
// since only a question that is asked in the same way can prove anything about it.
type Destination struct {
	// Backend is "" in format 1 and for a list of addresses, and then stands for the endpoint's own.
	Backend string
	// Listed says that the backend has several addresses, and Address which one it was, if that is known.
	Listed  bool
	Address string
	// Identity stands for the gateway's own user, headers and the like, which
	// can change what the backend shows. It is "" in format 1.
	Identity string
}

// address is "" if it is not known.
func (d Destination) address() string {
	if d.Listed {
		return d.Address
	}
	return cmp.Or(d.Address, d.Backend)
}

// Loss is what is known of a call's LostAttempts.
type Loss struct {
	// Destination is the last one's, and Scattered says that an earlier one had another.
	Destination Destination
	Scattered   bool
	// BeforeRerun counts those from before an operator last had the call sent again, which had another UpstreamReference.
	BeforeRerun int
}

// AsksAgain reports whether the call's next attempt is a question about a lost one, to a backend that keeps References.
func (r *Record) AsksAgain() bool {
	return r.UpstreamReference != "" && r.LostAttempts > r.Loss.BeforeRerun
}

// noteLoss counts an attempt that may have run at the call's destination.
func (r *Record) noteLoss() {
	former := r.Loss.Destination
	if r.LostAttempts > 0 && (former.address() != r.address() || former.Identity != r.Identity) {
		r.Loss.Scattered = true
	}
	r.Loss.Destination = r.Destination
	r.LostAttempts++
}

// clearLosses is for a call none of whose attempts has run.
func (r *Record) clearLosses() {
	r.LostAttempts = 0
	r.Loss = Loss{}
}

// setUpstreamReference takes "" for a backend that keeps no References.
func (r *Record) setUpstreamReference(next string) {
	if r.UpstreamReference != "" && next == "" {
		r.MaxResends = 0 // which may have rested on the old backend's keeping them
	}
	r.UpstreamReference = next
}

// Redirect gives a Running call another destination, before an attempt is sent there.
// upstreamReference is "" unless that backend keeps References.
func Redirect(attempt int, to Destination, upstreamReference string) Transition {
	return func(r Record) (Record, error) {
		if r.State != Running || r.Verifying() || r.Attempt != attempt {
			return r, ErrConflict
		}
		r.Destination = to
		r.setUpstreamReference(upstreamReference)
		return r, nil
	}
}
