package srgp

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// unreadableAnswerCode is the gateway's fault for a backend's answer that it could not read.
const unreadableAnswerCode = -32004

// answer is how a call ended, as the body of a 200 or of a NOTIFY tells it.
type answer struct {
	reference, state string
	body             []byte
}

// message reads any format, since the call may have been made by another program.
func (a answer) message() (xpc.Message, error) {
	if bytes.HasPrefix(bytes.TrimSpace(a.body), []byte("{")) {
		return xpc.DecodeJSON(a.body)
	}
	message, err := xpc.Decode(a.body)
	if err == nil {
		return message, nil
	}
	if bytes.Contains(a.body, []byte("<methodResponse")) {
		return xmlrpc.Decode(a.body)
	}
	if page, ok := excerpt.Page(a.body); ok {
		return nil, errors.New("it is " + page)
	}
	return nil, err
}

// store puts the value into result, or returns how the call failed.
func (a answer) store(result any) error {
	message, err := a.message()
	switch m := message.(type) {
	case *xpc.Response:
		if result == nil {
			return nil
		}
		if err := xpc.Unmarshal(m.Value, result); err != nil {
			return a.failed(fmt.Errorf("the call ran, and its result does not fit: %w", err), ErrNoResult)
		}
		return nil
	case *xpc.Fault:
		return a.faultError(m)
	case *xpc.Call:
		err = errors.New("it is a call")
	}
	if a.state == "done" {
		return a.failed(fmt.Errorf("the call ran, and its answer cannot be read: %w", err), ErrNoResult)
	}
	return a.failed(fmt.Errorf("the call may have run, and its answer cannot be read: %w", err), ErrUnknown)
}

// faultError tells a method's own fault from one that the gateway wrote. A backend
// may use the gateway's codes for its own ends, so the call's state decides.
func (a answer) faultError(fault *xpc.Fault) error {
	switch a.state {
	case "", "done":
		if fault.Code == unreadableAnswerCode && strings.HasPrefix(fault.Text, wire.UnreadableText) {
			return a.failed(errors.New(fault.Text), ErrNoResult)
		}
		return fault
	case "cancelled", "undelivered":
		return a.failed(errors.New(fault.Text), ErrNotRun)
	case "expired":
		return a.failed(errors.New(fault.Text), ErrNoResult)
	}
	return a.failed(errors.New(fault.Text), ErrUnknown)
}

func (a answer) failed(cause, kind error) error {
	return &Error{Reference: a.reference, Err: cause, kinds: []error{kind}}
}
