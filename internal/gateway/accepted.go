package gateway

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// sendAccepted answers 202, for a call that is stored and has not ended.
func (x *exchange) sendAccepted(at target, r *call.Record) {
	accepted := wire.Accepted{
		Reference: r.Reference,
		State:     r.Shown().String(),
		Progress:  x.progress(r),
		Location:  at.base + callsPath + escapeSegment(r.Reference),
	}
	if err := x.promiseCallback(*r); err != nil {
		accepted.NoCallback = "No NOTIFY will be sent there: " + err.Error() + "."
	}
	x.SetRetryAfter(x.Engine.RetryAfter(*r))
	x.W.Header().Set("Location", accepted.Location)
	x.W.Header().Set("Progress", accepted.Progress)
	types := []string{"text/plain", "application/json"}
	if at.below == methodsPath { // whose generated clients often send no Accept, and read any success as JSON
		slices.Reverse(types)
	}
	if types[x.Prefers(types...)] == "text/plain" {
		x.SendText(http.StatusAccepted, accepted.Text())
		return
	}
	body, _ := json.Marshal(accepted) // it has only strings
	x.Send(http.StatusAccepted, "application/json", append(body, '\n'))
}
