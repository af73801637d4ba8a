package xpc

import "fmt"

// Namespace is the XML namespace of XPC. It is a name, and is never fetched.
const Namespace = "http://talideon.com/projects/schemas/xpc/v1/"

// Message is a [*Call], a [*Response] or a [*Fault].
type Message interface{ isMessage() }

// Call asks for a method to be run.
type Call struct {
	Method string
	Params []Value
}

// Response is the result of a call that succeeded.
type Response struct {
	// Value is nil if the method returned nothing, which differs from [Nil].
	Value Value
}

// Fault is the result of a call that failed.
type Fault struct {
	Code int64
	// Text is for people. In XML, a character that cannot be carried is
	// replaced with U+FFFD.
	Text string
}

func (f *Fault) Error() string { return fmt.Sprintf("fault %d: %s", f.Code, f.Text) }

func (*Call) isMessage()     {}
func (*Response) isMessage() {}
func (*Fault) isMessage()    {}

// isMethodName reports whether XPC can carry a method's name: ASCII identifiers
// joined by dots.
func isMethodName(method string) bool {
	atStart := true // of an identifier
	for _, c := range []byte(method) {
		letter := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c == '_'
		digitOrDot := c >= '0' && c <= '9' || c == '.'
		if !letter && (atStart || !digitOrDot) {
			return false
		}
		atStart = c == '.'
	}
	return !atStart
}
