package srgp

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// Pending is a call whose answer has not been collected. It is for one goroutine
// at a time; others can have their own from [Client.Resume].
type Pending struct {
	client    *Client
	reference string
	orderKey  string
	notBefore time.Time
	progress  OnProgress

	// url is where the call was accepted, or else the endpoint.
	url         *url.URL
	contentType string
	body        []byte // nil for a resumed call
	// sent is whether the server may have the call, and accepted whether it said so.
	sent, accepted bool
	answer         *answer
	// poller says how to ask about the call once it is accepted.
	poller wire.Poller
	// ownReference is whether the caller gave the Reference, so that it may have been used before.
	ownReference bool
	// noCallback is why the server will send no callback, or nil if it has promised one.
	noCallback error
}

// Reference returns the call's name, which is all that [Client.Resume] needs.
func (p *Pending) Reference() string { return p.reference }

// Callback returns nil if the server has promised to send the answer to the
// client's [Receiver], and otherwise says why not. Then only Wait gets the answer.
func (p *Pending) Callback() error {
	if p.answer != nil {
		return errors.New("the call has been answered already")
	}
	return p.noCallback
}

// Wait returns as [Client.Call] does. After [ErrPending], it can be called again.
func (p *Pending) Wait(ctx context.Context, result any) error {
	if err := checkTarget(result); err != nil {
		return p.failed(err)
	}
	if p.answer == nil {
		if err := p.requestUntil(ctx, callAnswered); err != nil {
			return err
		}
	}
	return p.answer.store(result)
}

// failed says, of a call that has no answer, whether it can have run.
func (p *Pending) failed(cause error, kinds ...error) *Error {
	switch {
	case !p.sent && p.ownReference:
		kinds = append(kinds, ErrNotSent)
	case !p.sent:
		kinds = append(kinds, ErrNotSent, ErrNotRun)
	case errors.Is(cause, errForgotten):
		kinds = append(kinds, ErrUnknown)
	default:
		kinds = append(kinds, ErrUnknown, ErrPending)
	}
	return &Error{Reference: p.reference, Err: cause, kinds: kinds}
}

var errForgotten = errors.New("the server does not know the call")

// checkTarget finds, before the call runs, a result that could never be stored.
func checkTarget(result any) error {
	if result == nil {
		return nil
	}
	if target := reflect.ValueOf(result); target.Kind() != reflect.Pointer || target.IsNil() {
		return fmt.Errorf("the result must be nil or a pointer to a variable, not %T", result)
	}
	return nil
}
