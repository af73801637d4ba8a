package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

func (x *exchange) poll(at target) error {
	h, err := x.readHeaders(0)
	switch {
	case err != nil:
		return httpio.BadRequest(err)
	case h.reference == "":
		return httpio.Refusef(http.StatusBadRequest, "a POLL needs a Reference header")
	case x.HasBody():
		return httpio.Refusef(http.StatusBadRequest, "a POLL has no body: send the call with POST")
	}
	key := x.key(at.Endpoint, h.reference)
	key.Reference, err = x.referenceAsStored(key)
	if err != nil {
		return err
	}
	if h.wait > 0 && h.token != wire.NewToken {
		x.useSession(h.token, key) // so that it does not end during the wait
	}
	r, err := x.lookUp(at.Endpoint, key, h.wait)
	if isNotFound(err) {
		return errUnknownReference(http.StatusBadRequest, at.Endpoint)
	} else if err != nil {
		return err
	}

	x.echoToken(h.token, &r)
	to := r.Format
	if x.Prefers(format.Of(to).ContentType, format.Of(format.Own).ContentType) == 1 {
		to = format.Own
	}
	return x.answer(at, &r, to, nil, http.StatusOK)
}

// lookUp returns a call that the caller may read, once it is final or the wait has passed.
func (x *exchange) lookUp(e *endpoint.Endpoint, key call.Key, wait time.Duration) (call.Record, error) {
	r, err := x.Engine.Await(x.Context(), key, wait)
	if err != nil {
		return r, err
	}
	return r, x.checkCaller(e, &r, x.credentialsOfLookUp(e))
}

func isNotFound(err error) bool { return errors.Is(err, store.ErrNotFound) }

func errUnknownReference(status int, e *endpoint.Endpoint) error {
	return httpio.Refusef(status, "%s knows no call with this Reference: none arrived, or it is too old to be remembered", e.Path)
}
