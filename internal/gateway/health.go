package gateway

import "net/http"

type endpointHealth struct {
	Backend string `json:"backend"`
	Queued  int    `json:"queued"`
	Running int    `json:"running"`
}

// health fails only when a restart would help. A backend's outage is reported,
// and is no failure: queueing through one is the gateway's job. Anyone may ask,
// since probes carry no credentials, and only an operator is shown the endpoints.
func (x *exchange) health(identified bool) error {
	report := struct {
		Status    string                    `json:"status"`
		Endpoints map[string]endpointHealth `json:"endpoints,omitempty"`
	}{"ok", map[string]endpointHealth{}}
	if x.Engine.Draining() {
		report.Status = "draining"
	}
	for _, e := range x.Endpoints {
		if e.Backend == nil {
			continue
		}
		status, err := x.Engine.Status(x.r.Context(), e.Path)
		if err != nil {
			return refusef(http.StatusServiceUnavailable, "%v", err)
		}
		health := endpointHealth{"up", status.Queued, status.Running}
		if status.Down != "" {
			health.Backend = "down"
		}
		if x.Identify == nil || identified && x.caller.Admin {
			report.Endpoints[e.Path] = health
		}
	}
	return x.sendJSON(http.StatusOK, report)
}
