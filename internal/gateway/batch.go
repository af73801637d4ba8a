package gateway

import (
	"bytes"
	"net/http"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp/sartra"
)

// serveBatch sends each part through the router again, which so checks it as it would any request.
func (x *exchange) serveBatch() error {
	if x.R.Header.Get("Reference")+x.R.Header.Get("Idempotency-Key") != "" {
		return httpio.Refusef(http.StatusBadRequest, "a batch has no Reference: give one to each call in it")
	}
	body, err := x.ReadBody()
	if err != nil {
		return err
	}
	if err := x.Room.Take(x.R.Context(), len(body)); err != nil { // for its parts, as they are parsed
		return err
	}
	r := x.R.Clone(x.Context())
	r.Body = wire.HeldBody{Buffer: bytes.NewBuffer(body)}
	handler := sartra.Handler{Next: x.Gateway, Limits: x.Batch}
	handler.Limits.Request = int64(x.MaxRequest)
	handler.ServeHTTP(x.Streaming(), r)
	return nil
}
