package format

import (
	"errors"

	"github.com/srgpd/srgpd/xpc"
)

// Envelope is a message as it passes through the gateway. It has room for what
// some formats say beside an [xpc.Message], whose released types cannot grow.
type Envelope struct {
	// Message is a call, a response or a fault.
	Message xpc.Message
	// Named has a call's parameters if they are to go by name. As a call is read, its Params are then empty.
	Named xpc.Map
	// ID is the caller's name for its request, as it was written, for the answer to
	// repeat. It is no part of a call's identity. A format that has none drops it.
	ID []byte
	// Notification is true of a call whose caller wants no answer.
	Notification bool
	// Data is a fault's detail. A format that has no place for it drops it.
	Data xpc.Value

	// These let JSON-RPC be written again as it came. writtenFault is set only by a Verbatim codec.
	omitsParams     bool
	writtenFault    []byte
	isStandardFault bool
}

// Call returns the message if that is a call, or else nil.
func (e Envelope) Call() *xpc.Call {
	c, _ := e.Message.(*xpc.Call)
	return c
}

// ErrNamedParams says that parameters have names where only their order can be
// kept. Guessing that order could run the call with its arguments swapped.
var ErrNamedParams = errors.New("its parameters are named, and here they go by position")
