package engine

import "github.com/srgpd/srgpd/internal/core/call"

// newRoute returns nil for a call that has only ever had one address to go to.
func (e *Engine) newRoute(ep *activeEndpoint, r *call.Record) *call.Route {
	switch {
	case ep.Addresses == nil && r.Address == "":
		return nil
	case r.Reference == "": // it is sent from memory
		return new(call.Route)
	}
	stored := *r
	return &call.Route{Save: func(address string) (err error) {
		if address != stored.Address {
			_, err = e.store.Update(e.stopped, stored.Key, call.Of(&stored, call.SendTo(stored.Attempt, address)))
		}
		if err == nil {
			stored.Address = address
		}
		return e.storeError(err)
	}}
}
