package gateway

import (
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// promiseCallback is for a call that is about to be answered with 202. It echoes
// the request's Notify, or returns a line that says why not.
func (x *exchange) promiseCallback(r call.Record) (excuse string) {
	target := x.r.Header.Get("Notify")
	if target == "" {
		return ""
	}
	if err := x.Outbox.Promise(x.r.Context(), r, target); err != nil {
		return "\nNo NOTIFY will be sent there: " + err.Error() + "."
	}
	x.w.Header().Set("Notify", target)
	x.w.Header().Set("Notify-Id", x.Outbox.ID(r))
	return ""
}

// Compose returns a final call's NOTIFY: what a POLL in its session is answered with.
func Compose(r call.Record) (webhook.Message, error) {
	body, err := endpoint.Answer(r, r.Format)
	header := http.Header{"Content-Type": {format.Of(r.Format).ContentType}}
	setCallHeaders(header, r)
	if r.Session != "" {
		header.Set("Token", wire.FormatToken(r.Session))
	}
	return webhook.Message{Header: header, Body: body}, err
}

// notifySecret tells a client the secret that the gateway made for it. One from
// the settings may be shared with other clients, and is the operator's to give.
func (x *exchange) notifySecret() error {
	secrets, made := x.Outbox.Secrets.Of(x.caller.Name)
	if !made {
		return refusef(http.StatusNotFound, "callbacks are signed with a secret from the gateway's settings: ask its operator")
	}
	x.sendText(http.StatusOK, secrets[0])
	return nil
}
