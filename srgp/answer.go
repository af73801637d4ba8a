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

// answer is a 200 or a NOTIFY.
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
	if err != nil && bytes.Contains(a.body, []byte("<methodResponse")) {
		return xmlrpc.Decode(a.body)
	}
	if err == nil {
		return message, nil
	} else if page, ok := excerpt.Page(a.body); ok {
		err = errors.New("it is " + page)
	}
	return nil, err
}

// store puts the value into result, or returns how the call failed.
func (a answer) store(result any) error {
	failed := func(cause error, kinds ...error) error {
		return &Error{Reference: a.reference, Err: cause, kinds: kinds}
	}
	message, err := a.message()
	switch m := message.(type) {
	case *xpc.Response:
		if result == nil {
			return nil
		}
		if err := xpc.Unmarshal(m.Value, result); err != nil {
			return failed(fmt.Errorf("the call ran, and its result does not fit: %w", err), ErrNoResult)
		}
		return nil
	case *xpc.Fault:
		// A backend may use the gateway's codes for its own ends, so the state decides.
		switch a.state {
		case "", "done":
			if m.Code == -32004 && strings.HasPrefix(m.Text, wire.UnreadableText) {
				return failed(errors.New(m.Text), ErrNoResult)
			}
			return m
		case "cancelled", "undelivered":
			return failed(errors.New(m.Text), ErrNotRun)
		case "expired":
			return failed(errors.New(m.Text), ErrNoResult)
		}
		return failed(errors.New(m.Text), ErrUnknown)
	case *xpc.Call:
		err = errors.New("it is a call")
	}
	if a.state == "done" {
		return failed(fmt.Errorf("the call ran, and its answer cannot be read: %w", err), ErrNoResult)
	}
	return failed(fmt.Errorf("the call may have run, and its answer cannot be read: %w", err), ErrUnknown)
}
