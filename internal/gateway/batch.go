package gateway

import (
	"bytes"
	"io"
	"net/http"

	"github.com/srgpd/srgpd/srgp/sartra"
)

// serveBatch sends each part through the router again, which so checks it as it would any request.
func (x *exchange) serveBatch() error {
	if x.r.Header.Get("Reference")+x.r.Header.Get("Idempotency-Key") != "" {
		return refusef(http.StatusBadRequest, "a batch has no Reference: give one to each call in it")
	}
	body, err := x.readBody()
	if err != nil {
		return err
	}
	r := x.r.Clone(x.r.Context())
	r.Body = io.NopCloser(bytes.NewReader(body))
	handler := sartra.Handler{Next: x.Gateway, Limits: x.Batch}
	handler.Limits.Request = int64(x.MaxRequest)
	handler.ServeHTTP(pacedWriter{x.w, x.Stall}, r)
	return nil
}
