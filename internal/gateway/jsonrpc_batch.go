package gateway

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// The members of a JSON-RPC batch are separate calls. Each goes through all that a single one does.

// member is one request of a batch.
type member struct {
	*askedCall
	// accepted is zero if it was refused.
	accepted acceptedCall
	// refused is the gateway's refusal, if the member was not accepted or may not be answered.
	refused *httpio.Refusal
}

// callBatch is a batch that is being served.
type callBatch struct {
	*exchange
	at      target
	members []member
	// kept is the size of the results that are held.
	kept units.Size
	// requestSize is the room that the request takes, until all its members are accepted.
	requestSize int
}

// memberReference names a member by its position, from 0.
func memberReference(batch string, position int) string {
	return batch + "[" + strconv.Itoa(position) + "]"
}

func (x *exchange) postBatch(at target, request endpoint.Request, wait time.Duration) error {
	x.Synchronous = true
	bodies, err := format.SplitBatch(request.Body)
	x.asked = &askedCall{format: format.Batched, style: at.Style(), code: codeOf(err)}
	if err != nil {
		return x.explainBadCall(&endpoint.MessageError{Summary: "the body is not a valid JSON-RPC batch", Err: err})
	}
	if err := wire.CheckReference(memberReference(request.Reference, len(bodies)-1)); err != nil {
		return httpio.Refusef(http.StatusBadRequest, "with a member's position after it, %v", err)
	}
	b := callBatch{exchange: x, at: at, members: make([]member, len(bodies)), requestSize: x.Room.Size()}
	b.acceptAll(request, bodies, wait)
	b.requestSize = 0
	x.Room.Keep(int(b.kept))
	for i := range b.members {
		b.awaitMember(&b.members[i])
	}
	return b.answerAll()
}

// acceptAll goes in the batch's order, which calls that are put in line then keep.
func (b *callBatch) acceptAll(request endpoint.Request, bodies [][]byte, wait time.Duration) {
	reference := request.Reference
	request.InBatch = true
	b.batchBegan = b.Engine.Clock().Now()
	for i, body := range bodies {
		request.Body = body
		request.Now = b.Engine.Clock().Now()
		if reference != "" {
			request.Reference = memberReference(reference, i)
		}
		m := &b.members[i]
		var err error
		m.accepted, err = b.accept(b.at.Endpoint, request, wait)
		m.askedCall = b.asked
		if err != nil {
			m.refused = new(b.noteRefusal(err))
			continue
		}
		b.keepResult(&m.accepted.Record)
		if request.Session == wire.NewToken && m.accepted.Record.Session != "" {
			request.Session = m.accepted.Record.Session // one session is for them all
		}
	}
}

func (b *callBatch) awaitMember(m *member) {
	if m.refused != nil {
		return
	}
	isCounted := m.accepted.Record.State.Final()
	if err := b.await(b.at.Endpoint, &m.accepted); err != nil {
		m.accepted = acceptedCall{}
		m.refused = new(b.noteRefusal(err))
	} else if !isCounted {
		b.keepResult(&m.accepted.Record)
	}
}

// keepResult lets go of a result that would take the batch's answers past the limit on one.
func (b *callBatch) keepResult(r *call.Record) {
	size := units.Size(len(r.Result.Body))
	if b.kept+size > b.at.MaxReply() {
		r.Result = call.Payload{}
		r.Cause = "the answers of this batch are over the limit of " + b.at.MaxReply().String() + " (limits.reply)"
		size = 0
	}
	b.kept += size
	b.Room.Keep(b.requestSize + int(b.kept))
}

func (b *callBatch) answerAll() error {
	var written [][]byte
	for _, m := range b.members {
		if m.refused == nil {
			b.echoToken(m.accepted.token, &m.accepted.Record)
			b.relayCookies(b.at, &m.accepted.Record)
		}
		if m.notification {
			continue
		}
		answer, err := b.answerOf(m)
		if err != nil {
			return err
		}
		written = append(written, answer)
	}
	status := b.sharedRefusal()
	if written == nil {
		b.W.WriteHeader(max(status, http.StatusNoContent))
		return nil
	}
	b.Room.TakeOwed(2 * int(b.kept)) // each answer as it is written, and all of them joined
	b.Send(status, format.Of(format.Batched).ContentType, format.JoinBatch(written))
	return nil
}

func (b *callBatch) answerOf(m member) ([]byte, error) {
	if m.refused != nil {
		return m.fault(*m.refused), nil
	}
	if !m.accepted.Record.State.Final() { // which happens only as the gateway stops
		m.accepted.Record.Cause = "it goes on under the Reference " + m.accepted.Record.Reference
	}
	before := b.Room.Size()
	defer b.Room.Keep(before)
	b.Room.TakeOwed(answers.WorkingMemory(&m.accepted.Record, m.format, m.id))
	answer, err := answers.Write(&m.accepted.Record, m.format, m.id)
	return answer.Body, err
}

// sharedRefusal returns the status with which every member was turned away, such
// as a challenge for credentials, and sets its headers. Otherwise it returns 200.
func (b *callBatch) sharedRefusal() int {
	first := b.members[0]
	status := first.refusalStatus()
	differs := func(m member) bool { return m.refusalStatus() != status }
	if status == http.StatusOK || slices.ContainsFunc(b.members, differs) {
		b.W.Header().Del("Retry-After")
		return http.StatusOK
	}
	if first.refused == nil && (status != http.StatusUnauthorized || b.at.Credentials.PassThrough) {
		b.relayFields(first.accepted.Record.Result.Header, "Location", "Retry-After", "Www-Authenticate")
	}
	return status
}

func (m member) refusalStatus() int {
	switch {
	case m.refused != nil:
		return m.statusOf(*m.refused)
	case m.accepted.Record.State == call.Undelivered && m.accepted.Record.Status != 0:
		return m.accepted.Record.Status
	}
	return http.StatusOK
}

// repeatBatchOr serves a batch that was made before its endpoint moved, and otherwise returns
// moved, which is the redirect. Such a batch is known only by its members' References.
func (x *exchange) repeatBatchOr(at target, moved error) error {
	if x.R.Method != http.MethodPost || x.anyReference() == "" || x.refusalFor(moved).Status != http.StatusMovedPermanently {
		return moved
	}
	request, wait, err := x.readRequest(at)
	if err != nil || !format.IsBatch(request.Body) {
		return moved
	}
	bodies, _ := format.SplitBatch(request.Body) // a batch that cannot be read has made no calls
	for i := range bodies {
		_, err := x.Engine.Find(x.Context(), x.key(at.Endpoint, memberReference(request.Reference, i)))
		if isNotFound(err) {
			continue
		}
		x.W.Header().Del("Location")
		if err != nil {
			return err
		}
		return x.postBatch(at, request, wait)
	}
	return moved
}
