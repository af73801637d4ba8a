package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/engine"
	"github.com/srgpd/srgpd/internal/endpoint"
)

func (x *exchange) describe(e *endpoint.Endpoint) error {
	description, err := e.Describe(x.r.Context(), x.caller.Methods, x.passed(e))
	if unanswered, ok := errors.AsType[*backend.UnansweredError](err); ok && e.PassCredentials &&
		(unanswered.Status == http.StatusUnauthorized || unanswered.Status == http.StatusForbidden) {
		return refusef(http.StatusForbidden, "this endpoint needs the backend's credentials: %v", err)
	} else if err != nil {
		return &engine.Unavailable{Cause: "the backend cannot be asked for its methods: " + err.Error(), RetryAfter: 5 * time.Second}
	}
	contentType := "application/xml"
	write := description.XML
	switch x.prefers(contentType, "application/json", "text/html") {
	case 1:
		contentType = "application/json"
		write = description.JSON
	case 2:
		contentType = "text/html; charset=utf-8"
		write = description.HTML
		x.w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	}
	body, err := write()
	if err == nil {
		x.send(http.StatusOK, contentType, body)
	}
	return err
}
