package gateway

import (
	"net/http"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
)

// readCall returns a POST's body, once it is known to be within the limits and there is room to decode it.
func (x *exchange) readCall(at target) ([]byte, error) {
	// libcurl sends an empty POST to ask how to authenticate, so that must not be a call without parameters.
	if at.method() != "" && x.R.ContentLength == 0 {
		return nil, httpio.Refusef(http.StatusBadRequest, "the body is empty: POST the parameters, or [] if there are none")
	}
	body, err := x.ReadBody()
	if err != nil {
		return nil, err
	}
	if x.MaxValues > 0 && x.hasTooManyValues(at, body) {
		return nil, x.TooLarge("the call has more than the limit of %d values (limits.values)", x.MaxValues)
	}
	return body, x.Room.Take(x.R.Context(), format.WorkingMemory(body))
}

func (x *exchange) hasTooManyValues(at target, body []byte) bool {
	if at.method() != "" {
		return format.HasMoreParamValues(body, x.MaxValues)
	}
	return format.HasMoreValues(body, x.R.Header.Get("Content-Type"), x.MaxValues)
}

// makeRoomToWrite comes before a final call's answer is written in a format. Only a POLL is
// refused for lack of room: the caller of a POST would take that to mean that its call did not run.
func (x *exchange) makeRoomToWrite(r *call.Record, to call.Format, id []byte) error {
	needed := answers.WorkingMemory(r, to, id)
	if needed == 0 {
		return nil
	}
	x.Room.Keep(len(r.Result.Body))
	if x.R.Method != http.MethodPost {
		return x.Room.Take(x.R.Context(), needed)
	}
	x.Room.TakeOwed(needed)
	return nil
}
