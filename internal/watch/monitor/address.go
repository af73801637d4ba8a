package monitor

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// AddressView is one of a backend's addresses, as operators are shown it.
type AddressView struct {
	Address string `json:"address"`
	// Backend is "up" or "down", as it was found at Tried, or "draining".
	Backend string    `json:"backend"`
	Cause   string    `json:"cause,omitempty"`
	Running int       `json:"running"`
	Tried   time.Time `json:"tried,omitzero"`
}

// AddressViews returns nil for a backend that has only one.
func AddressViews(addresses []call.AddressStatus) (views []AddressView) {
	for _, a := range addresses {
		view := AddressView{Address: a.Address, Backend: "up", Cause: a.Down, Running: a.Running, Tried: a.Tried.UTC()}
		if a.Down != "" {
			view.Backend = "down"
		}
		if a.Draining {
			view.Backend = "draining"
		}
		views = append(views, view)
	}
	return views
}
