package node

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/core/store"
)

const mostAttention = 1000

// Survey is how a node stands at one moment.
type Survey struct {
	// Counted is false if the store could not say how many calls it has.
	Ready, Counted bool
	Disk           store.Condition
	// Attention counts the calls that need an operator, up to 1000.
	Attention int
	Endpoints []EndpointSurvey
	// Stranded counts, by path, the calls of endpoints that no longer have a backend.
	Stranded map[string]store.Counts
}

// EndpointSurvey is an endpoint's settings and status.
type EndpointSurvey struct {
	settings.Endpoint
	engine.Status
}

// Survey asks the store.
func (n *Node) Survey(ctx context.Context) Survey {
	s := Survey{Ready: n.engine.Ready(ctx) == nil, Disk: n.engine.Disk()}
	needy, listErr := n.store.List(ctx, store.Filter{Attention: true}, "", mostAttention)
	stranded, countErr := n.engine.Stranded(ctx)
	s.Attention = len(needy.Records)
	s.Stranded = stranded
	s.Counted = listErr == nil && countErr == nil
	for _, e := range n.current.Load().withBackends {
		status, err := n.engine.Status(ctx, e.Path)
		s.Endpoints = append(s.Endpoints, EndpointSurvey{e.Endpoint, status})
		s.Counted = s.Counted && err == nil
	}
	return s
}
