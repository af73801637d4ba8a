package store

import (
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Damage is one finding of [Place.Salvage].
type Damage struct {
	// What names the damage, and says what has been made of it.
	What string
	// Lost says that calls may be missing because of it, so that their References could run again.
	Lost bool
}

// Salvaged returns a call whose bodies or record cannot be trusted as unknown, with neither body, and the finding.
func Salvaged(r call.Record, damage error) (call.Record, Damage) {
	cause := "the store was damaged, and the call could not be saved whole"
	if r.State == call.Done {
		cause = "it ran, but its answer was lost when the store was damaged"
	}
	r.State = call.Running
	r.Request = call.Payload{}
	r.Result = call.Payload{}
	r.Faulted = false
	r.FaultCode = 0
	r.Status = 0
	r.Settled = false
	r.Salvaged = true
	r.ExtraRetention = 0
	return call.Doubt(r, cause, time.Now()), Damage{What: fmt.Sprintf("%s: %v; it is saved as unknown", NameOf(r.Key), damage)}
}

// NameOf names a call in a finding.
func NameOf(key call.Key) string {
	return fmt.Sprintf("the call %q at %s%s", key.Reference, key.Endpoint, ofClient(key.Client))
}

// LostCall is the finding for a call of which only the endpoint and the client are known.
func LostCall(what string, key call.Key) Damage {
	what = fmt.Sprintf("%s, at %s%s, is lost, and so is its Reference", what, key.Endpoint, ofClient(key.Client))
	return Damage{What: what, Lost: true}
}

func ofClient(client string) string {
	if client == "" {
		return ""
	}
	return fmt.Sprintf(" by the client %q", client)
}
