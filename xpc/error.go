package xpc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
)

// An [*Error] wraps one of these when a message is past a [Limits] field.
var (
	ErrTooDeep       = valuepath.ErrTooDeep
	ErrTooManyDigits = xsd.ErrTooManyDigits
)

// ErrTooLarge is wrapped by an [*Error] when a message is past an encoder's MaxSize.
var ErrTooLarge = xmlwrite.ErrTooLarge

// Error says why a message or value could not be read, written or converted,
// and where. Its text may quote a little of the value.
type Error struct {
	// Line and Column count from 1, in characters. They are 0 if no document
	// was being read.
	Line, Column int
	// Path leads to the value, as in params[1].lines[3].price. It is empty
	// if the trouble is outside any value.
	Path string
	// Err is the cause.
	Err error
}

func (e *Error) Error() string {
	var place []string
	if e.Line > 0 {
		place = append(place, fmt.Sprintf("line %d, column %d", e.Line, e.Column))
	}
	if e.Path != "" {
		place = append(place, "at "+e.Path)
	}
	if place == nil {
		return e.Err.Error()
	}
	return strings.Join(place, ", ") + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// errorAt gives err the path at which work stopped. Readers and writers return
// without unwinding the path for this reason.
func errorAt(path *valuepath.Path, err error) error {
	at, cause := xmlscan.Locate(err)
	return &Error{Line: at.Line, Column: at.Column, Path: path.String(), Err: cause}
}

var errNoMessage = errors.New("there is no message to write")

func errRepeatedKey(key string) error {
	return fmt.Errorf("the key %s is repeated", excerpt.Quote(key))
}

func errMethodName(method string) error {
	return fmt.Errorf("XPC cannot spell the method name %s: "+
		"it takes letters, digits and underscores, in parts joined by dots", excerpt.Quote(method))
}

// A pointer to a value, or a struct that embeds one, also satisfies Value.
func errForeignValue(v Value) error {
	return fmt.Errorf("%T is not one of XPC's types: convert it with Marshal", v)
}
