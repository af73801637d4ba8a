package gateway

import (
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// promiseCallback is for a call that is about to be answered with 202. It echoes
// the request's Notify, or says why not.
func (x *exchange) promiseCallback(r call.Record) error {
	target := x.R.Header.Get("Notify")
	if target == "" {
		return nil
	}
	if err := x.Outbox.Promise(x.R.Context(), r, target); err != nil {
		return err
	}
	x.W.Header().Set("Notify", target)
	x.W.Header().Set("Notify-Id", x.Outbox.ID(r))
	return nil
}

// Compose returns a final call's NOTIFY: what a POLL in its session is answered with.
func Compose(r call.Record) (webhook.Message, error) {
	answer, err := answers.Write(&r, r.Format, nil)
	header := http.Header{"Content-Type": {format.ContentType(answer)}}
	setCallHeaders(header, &r)
	if r.Session != "" {
		header.Set("Token", wire.FormatToken(r.Session))
	}
	return webhook.Message{Header: header, Body: answer.Body}, err
}

// MemoryToCompose is about how much [Compose] needs beside the call's result.
func MemoryToCompose(r call.Record) int { return answers.WorkingMemory(&r, r.Format, nil) }

// serveNotifySecret tells a client the secret that the gateway made for it. One from
// the settings may be shared with other clients, and is the operator's to give.
func (x *exchange) serveNotifySecret() error {
	secrets, made := x.Outbox.Secrets.Of(x.Caller.Name)
	if !made {
		return httpio.Refusef(http.StatusNotFound,
			"callbacks are signed with a secret from the gateway's settings: ask its operator")
	}
	x.SendText(http.StatusOK, secrets[0])
	return nil
}
