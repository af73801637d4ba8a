// Package backend says what a way out must do. Each one is a package below it.
package backend

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

// Backend is a service behind an endpoint.
type Backend interface {
	// Send makes one attempt, and never a second. It returns soon after ctx ends.
	Send(ctx context.Context, delivery call.Delivery) call.Outcome
	// Capabilities says what else the backend can do. It is asked once for each reload.
	Capabilities() call.Capabilities
	// Format is the one in which calls should be stored for Send. Send still
	// takes any, since a queue can outlast a change of backend.
	Format() call.Format
	// Describe asks the service what it offers, with a caller's header. It fails only if the service
	// gives no answer; one that cannot describe itself has no methods.
	Describe(ctx context.Context, header call.Header) (service.Description, error)
	// Close lets go of idle connections, after the last Send has returned.
	Close()
}

// UnansweredError is how a backend's own question, for Describe, came to nothing.
type UnansweredError struct{ call.Outcome }

func (u *UnansweredError) Error() string { return u.Cause }
