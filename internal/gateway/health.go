package gateway

import "net/http"

type endpointHealth struct {
	Backend string `json:"backend"`
	Queued  int    `json:"queued"`
	Running int    `json:"running"`
	Paused  bool   `json:"paused,omitempty"`
}

// seesFigures reports whether a caller may learn the endpoints' names and counts.
func (x *exchange) seesFigures(identified bool) bool {
	return x.Identify == nil || identified && x.caller.Admin
}

// health fails only when a restart would help. An outage of a backend or of a shared
// database is reported, and is no failure: a restart would lose the answers that are
// waiting in memory. Anyone may ask, since probes carry no credentials.
func (x *exchange) health(identified bool) error {
	report := struct {
		Status    string                    `json:"status"`
		Endpoints map[string]endpointHealth `json:"endpoints,omitempty"`
	}{"ok", map[string]endpointHealth{}}
	switch err := x.Engine.Ready(x.r.Context()); {
	case x.Engine.Draining():
		report.Status = "draining"
	case err != nil && x.Engine.Clustered():
		report.Status = "no database"
		return x.sendJSON(report)
	case err != nil:
		return err
	}
	for _, e := range x.Endpoints {
		if e.Backend == nil || !x.seesFigures(identified) {
			continue
		}
		status, err := x.Engine.Status(x.r.Context(), e.Path)
		if err != nil {
			continue
		}
		health := endpointHealth{"up", status.Queued, status.Running, status.Paused}
		if status.Down != "" {
			health.Backend = "down"
		}
		report.Endpoints[e.Path] = health
	}
	return x.sendJSON(report)
}

// ready tells a load balancer whether to send new calls here.
func (x *exchange) ready() error {
	if err := x.Engine.Ready(x.r.Context()); err != nil {
		x.sendText(http.StatusServiceUnavailable, err.Error()) // which is an answer, and no refusal to count
	} else {
		x.sendText(http.StatusOK, "ready")
	}
	return nil
}

func (x *exchange) metrics(identified bool) error {
	if !x.PublicMetrics && !x.seesFigures(identified) {
		return refusef(http.StatusForbidden, "this needs a client with the admin right, or public_metrics")
	}
	x.Metrics.ServeHTTP(x.w, x.r)
	return nil
}
