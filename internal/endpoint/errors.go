package endpoint

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// ForbiddenError says that a rule does not permit a call.
type ForbiddenError struct{ Cause string }

func (f *ForbiddenError) Error() string { return f.Cause }

// TooLargeError says that the backend would not take a call. Some drop the connection
// without a word, which would leave the call unknown.
type TooLargeError struct{ Size, Limit units.Size }

func (t *TooLargeError) Error() string {
	return fmt.Sprintf("the call is %v; the backend's limit is %v (endpoint.max_request)", t.Size, t.Limit)
}

// MessageError says that a call cannot be read or written. Its text may quote parameters.
type MessageError struct {
	Summary string
	Err     error
}

func (m *MessageError) Error() string { return m.Summary + ": " + m.Err.Error() }
func (m *MessageError) Unwrap() error { return m.Err }

// Redacted says as much as may be logged: where the trouble is, and not what stands there.
func (m *MessageError) Redacted() string {
	for _, limit := range []error{xpc.ErrTooDeep, xpc.ErrTooManyDigits, xpc.ErrTooLarge} {
		if errors.Is(m.Err, limit) {
			return m.Summary + ": " + format.WithSetting(limit).Error()
		}
	}
	if located, ok := errors.AsType[*xpc.Error](m.Err); ok && located.Line > 0 {
		return fmt.Sprintf("%s, at line %d, column %d", m.Summary, located.Line, located.Column)
	}
	return m.Summary
}
