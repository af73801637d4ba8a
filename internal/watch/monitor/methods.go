package monitor

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/engine"
)

// methodView says where some methods go.
type methodView struct {
	Names   []string `json:"names"`
	Address string   `json:"address,omitempty"`
	Compare string   `json:"compare,omitempty"`
	// These are as an endpoint's, for Address.
	Backend string    `json:"backend,omitempty"`
	Cause   string    `json:"cause,omitempty"`
	Tried   time.Time `json:"tried,omitzero"`
}

func (v *endpointView) addMethods(e engine.Endpoint, status engine.Status) {
	for _, m := range e.Methods {
		if m.Backend == "" && m.Compare == "" {
			continue
		}
		v.Address = e.Router.BackendName()
		view := methodView{Names: m.Name, Address: m.Backend, Compare: m.Compare}
		if m.Backend != "" {
			health := status.Others[m.Backend]
			if m.Backend == v.Address {
				health = status.Health
			}
			view.Backend = "up"
			if health.Down != "" {
				view.Backend = "down"
			}
			view.Cause = health.Down
			view.Tried = health.Tried.UTC()
		}
		v.Methods = append(v.Methods, view)
	}
}
