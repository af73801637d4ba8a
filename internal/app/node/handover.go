package node

import (
	"context"

	"github.com/srgpd/srgpd/internal/core/engine"
)

// Engine is for an upgrade, which follows the calls that are running.
func (n *Node) Engine() *engine.Engine { return n.engine }

// Yield stops what only one process may do to a store of its own: starting calls, and sending
// webhooks. Nodes on a shared store choose one among themselves for the second.
func (n *Node) Yield() {
	n.engine.Yield(true)
	if !n.engine.Clustered() {
		n.current.Load().stopWebhooks()
	}
}

// Resume undoes Yield, with the settings that are in use.
func (n *Node) Resume(s Settings) error {
	n.engine.Yield(false)
	return n.Reload(s, func() {})
}

// Retire follows Yield once another process serves. It lets watchers go, so that they come back
// there, and starts no more callbacks. It returns when those on their way have ended, or ctx has.
func (n *Node) Retire(ctx context.Context) {
	g := n.current.Load()
	g.endWatching()
	g.Outbox.Close(ctx)
}
