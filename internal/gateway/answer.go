package gateway

import (
	"cmp"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// useSession returns the Token of a session that is alive, or "".
func (x *exchange) useSession(token string, key call.Key) string {
	if token == "" {
		return ""
	}
	alive, err := x.Engine.UseSession(x.R.Context(), token, key)
	if err != nil {
		return ""
	}
	return alive
}

// echoToken answers a request's Token. A dead one is left out, and keeps nobody
// from the answer of a call that exists.
func (x *exchange) echoToken(token string, r *call.Record) {
	if token == wire.NewToken && r.Session != "" {
		token = r.Session
	}
	token = x.useSession(token, r.Key)
	if token != "" {
		x.W.Header().Set("Token", wire.FormatToken(token))
	}
}

func setCallHeaders(header http.Header, r *call.Record) {
	header.Set("Call-State", r.Shown().String())
	if r.State.Final() && r.Verification.Decision != 0 {
		header.Set("Call-Verified", r.Verification.Decision.String())
	}
	if r.Reference != "" {
		header.Set("Reference", r.Reference)
	}
}

// answer sends a final call with a status, and any other with 202.
// id is the request's, if its format has those.
func (x *exchange) answer(at target, r *call.Record, to call.Format, id []byte, status int) error {
	setCallHeaders(x.W.Header(), r)
	if !r.State.Final() {
		x.sendAccepted(at, r)
		return nil
	}
	if err := x.makeRoomToWrite(r, to, id); err != nil {
		return err
	}
	answer, err := answers.Write(r, to, id)
	if err != nil {
		return err
	}
	x.Send(status, format.ContentType(answer), answer.Body)
	return nil
}

// progress says what an unfinished call is doing, and why.
func (x *exchange) progress(r *call.Record) string {
	detail := cmp.Or(r.VerifyingProgress(), x.Engine.Progress(r.Key))
	if r.Shown() == call.Queued {
		if r.Attempt == 0 && r.Due.After(x.Engine.Clock().Now()) {
			return "scheduled for " + r.Due.UTC().Format(time.RFC3339)
		}
		detail = cmp.Or(x.heldInLine(r), x.Engine.OutageFor(r), r.Cause)
	}
	if detail == "" {
		return r.State.String()
	}
	return r.Shown().String() + ": " + detail
}
