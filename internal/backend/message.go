package backend

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
)

// WithMessage adds what a backend said in place of an answer. That may quote
// parameters, so it goes where the caller sees it and the log does not.
func WithMessage(outcome call.Outcome, message string) call.Outcome {
	if message != "" {
		outcome.Result.Header = outcome.Result.Header.With(call.ExcerptField, fmt.Sprintf("the message %.500q", message))
	}
	return outcome
}
