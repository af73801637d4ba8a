package metrics

import "github.com/srgpd/srgpd/internal/app/node"

// methodBackendsUp has, by address, whether this node's last attempt reached each backend that a method has of its own.
func methodBackendsUp(e node.EndpointSurvey) map[string]bool {
	up := map[string]bool{}
	for _, m := range e.Methods {
		if health, tried := e.Others[m.Backend]; tried {
			up[m.Backend] = health.Down == ""
		}
	}
	return up
}
