package admin

import (
	"context"
	"net/http"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/watch/monitor"
)

type health struct {
	Status    string                    `json:"status"`
	Endpoints map[string]endpointHealth `json:"endpoints,omitempty"`
}

type endpointHealth struct {
	// Backend is "up" or "down", or "none" for an endpoint that has lost its own and still has calls.
	Backend string `json:"backend"`
	Queued  int    `json:"queued"`
	Running int    `json:"running"`
	Paused  bool   `json:"paused,omitempty"`
	// Addresses are those of a backend that has several, as this node finds them.
	Addresses []monitor.AddressView `json:"addresses,omitempty"`
}

// SeesFigures reports whether a caller may learn the endpoints' names and counts.
func (a *Routes) SeesFigures(caller access.Caller) bool { return a.Anonymous || caller.Admin }

// ServeHealth fails only when a restart would help. An outage of a backend or of a shared
// database, or a disk that is full or damaged, is reported, and is no failure: a restart would lose the
// answers that are waiting in memory. Anyone may ask, since probes carry no credentials.
func (a *Routes) ServeHealth(x *httpio.Exchange) error {
	report := health{Status: "ok"}
	switch err := a.Engine.Ready(x.R.Context()); {
	case a.Engine.Draining():
		report.Status = "draining"
	case err != nil && a.Engine.Clustered():
		return x.SendJSON(health{Status: "no database"})
	case err != nil:
		return err
	case a.Engine.Disk().Full:
		report.Status = "disk full"
	case a.Engine.Disk().Damaged:
		report.Status = "damaged"
	}
	if a.SeesFigures(x.Caller) {
		report.Endpoints = a.endpointsHealth(x.R.Context())
	}
	return x.SendJSON(report)
}

// endpointsHealth leaves out what the store cannot count just now.
func (a *Routes) endpointsHealth(ctx context.Context) map[string]endpointHealth {
	byPath := map[string]endpointHealth{}
	for _, path := range a.Endpoints {
		status, err := a.Engine.Status(ctx, path)
		if err != nil {
			continue
		}
		backend := "up"
		if status.Down != "" {
			backend = "down"
		}
		byPath[path] = endpointHealth{
			Backend: backend, Queued: status.Queued, Running: status.Running, Paused: status.Paused,
			Addresses: monitor.AddressViews(status.Addresses),
		}
	}
	stranded, _ := a.Engine.Stranded(ctx)
	for path, counts := range stranded {
		byPath[path] = endpointHealth{Backend: "none", Queued: counts.Queued, Running: counts.Running}
	}
	return byPath
}

// ServeReady tells a load balancer whether to send new calls here.
func (a *Routes) ServeReady(x *httpio.Exchange) error {
	if err := a.Engine.Ready(x.R.Context()); err != nil {
		x.SendText(http.StatusServiceUnavailable, err.Error()) // which is an answer, and no refusal to count
	} else {
		x.SendText(http.StatusOK, "ready")
	}
	return nil
}
