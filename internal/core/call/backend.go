package call

// Redirect gives a Running call to another of its endpoint's backends, before an attempt
// is sent there. upstreamReference is "" unless that backend keeps References.
func Redirect(attempt int, backend, upstreamReference string) Transition {
	return func(r Record) (Record, error) {
		if r.State != Running || r.Verifying() || r.Attempt != attempt {
			return r, ErrConflict
		}
		if r.UpstreamReference != "" && upstreamReference == "" {
			r.MaxResends = 0 // which may have rested on the old backend's keeping References
		}
		r.Backend = backend
		r.Address = ""
		r.UpstreamReference = upstreamReference
		return r, nil
	}
}
