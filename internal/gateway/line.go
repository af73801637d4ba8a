package gateway

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
)

// heldInLine says which call a queued one waits for, or returns "" if an outage or nothing unusual holds it.
func (x *exchange) heldInLine(r *call.Record) string {
	holder, found := x.Engine.Holder(x.R.Context(), r)
	if !found {
		return ""
	}
	var doing string
	switch {
	case holder.State == call.Unknown:
		doing = "unknown, and holds the line until an operator resolves it"
	case holder.Verifying():
		doing = "being verified"
	case r.OrderKey == "", holder.State == call.Queued && x.Engine.OutageFor(&holder) != "":
		return ""
	default:
		doing = holder.State.String()
	}
	return fmt.Sprintf("number %d in its line, behind %s, which is %s", r.Place-holder.Place+1, holder.Reference, doing)
}
