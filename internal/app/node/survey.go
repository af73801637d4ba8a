package node

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/core/store"
)

const mostAttention = 1000

// Survey is how a node stands at one moment.
type Survey struct {
	// Counted is false if the store could not say how many calls it has.
	Ready, Counted bool
	// Attention counts the calls that need an operator, up to 1000.
	Attention int
	Endpoints []EndpointSurvey
}

// EndpointSurvey is an endpoint's settings and status.
type EndpointSurvey struct {
	engine.Endpoint
	engine.Status
}

// Survey asks the store.
func (n *Node) Survey(ctx context.Context) Survey {
	s := Survey{Ready: n.engine.Ready(ctx) == nil}
	needy, err := n.store.List(ctx, store.Filter{Attention: true}, "", mostAttention)
	s.Attention = len(needy.Records)
	s.Counted = err == nil
	for _, e := range n.current.Load().lanes {
		status, err := n.engine.Status(ctx, e.Path)
		s.Endpoints = append(s.Endpoints, EndpointSurvey{e, status})
		s.Counted = s.Counted && err == nil
	}
	return s
}
