package xmlrpc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/internal/gather"
)

// Decoder reads messages. The zero value has the default limits and reads
// dates in UTC. A Decoder keeps no state, so goroutines can share one.
type Decoder struct {
	Limits xpc.Limits
	// Location places dates that have no zone.
	Location *time.Location
	// Verbatim keeps each number, boolean, date and nil as it was written, for a
	// message that is only to be written again. Such values suit nothing but [Encoder].
	Verbatim bool
	// KeepOdd does the same for a scalar that would be an error, because its type is
	// not known or its text cannot be read. The values around it are read as usual.
	KeepOdd bool
}

// Decode reads an XML-RPC document with the zero [Decoder].
func Decode(document []byte) (xpc.Message, error) { return Decoder{}.Decode(document) }

// Decode reads a methodCall or a methodResponse.
//
// Whatever stands before or after a response is skipped. A call gets no such
// favour, and its method must be named once, in plain text, so that no other
// parser can find a different method in it.
//
// A string that is not UTF-8 becomes [xpc.Binary], an all-zero or empty date
// becomes [xpc.Nil], and the last of a struct's repeated members wins. A fault
// whose code is not a number gets the code -32500, and keeps the original at the
// start of its text.
//
// A response cannot be asked for again, so it is also read where its meaning is
// only likely: an empty boolean is false, an empty number is nil, a decimal comma
// is a point, and several values in the place of one are an array. In a call each
// of those is an error, which its caller can mend before anything has run.
func (d Decoder) Decode(document []byte) (xpc.Message, error) {
	r := reader{
		path:     valuepath.New(d.Limits.Depth),
		digits:   d.Limits.Digits,
		location: cmp.Or(d.Location, time.UTC),
		verbatim: d.Verbatim,
		keepOdd:  d.KeepOdd,
	}
	message, err := r.message(document)
	if err != nil {
		return nil, errorAt(&r.path, err)
	}
	return message, nil
}

type reader struct {
	s        *xmlscan.Scanner
	path     valuepath.Path
	digits   int
	location *time.Location
	verbatim bool
	keepOdd  bool
	// inReply allows guesses. inFault also makes an odd scalar a string, so that
	// no fault is lost for the way its code is written.
	inReply, inFault bool

	// These hold the parts of the arrays and structs that are being read.
	values  gather.Stack[xpc.Value]
	entries gather.Stack[xpc.Member]
	keys    gather.Keys
}

func (r *reader) message(document []byte) (xpc.Message, error) {
	r.s = xmlscan.New(document, xmlscan.Tolerant)
	problem := r.s.Root()
	if problem == nil {
		switch {
		case r.is("methodCall"):
			return r.call()
		case r.is("methodResponse"):
			return r.response()
		}
		problem = r.s.TagError(fmt.Errorf("the root is %s, not <methodCall> or <methodResponse>", xmlscan.Tag(r.s.Name)))
	}

	// Look again, for a response after something else, such as a PHP warning.
	r.s = xmlscan.New(document, xmlscan.Tolerant)
	found, err := r.s.SkipNoise("methodResponse")
	if err != nil {
		return nil, err
	}
	if found {
		if err := r.s.Root(); err != nil {
			return nil, err
		}
		if r.is("methodResponse") {
			return r.response()
		}
	}
	if page, ok := excerpt.Page(document); ok {
		return nil, fmt.Errorf("this is %s, not XML-RPC", page)
	}
	return nil, problem
}

// is reports whether the tag just read has this name, with no prefix. Inside a
// reply it may be in any letter case.
func (r *reader) is(name string) bool {
	if len(r.s.Prefix) > 0 {
		return false
	}
	return string(r.s.Name) == name || r.inReply && bytes.EqualFold(r.s.Name, []byte(name))
}

func (r *reader) misplaced(parent string) error {
	return r.s.TagError(fmt.Errorf("%s does not belong here in <%s>", xmlscan.Tag(r.s.Name), parent))
}

// children calls read at the start of each child of the current element.
func (r *reader) children(read func() error) error {
	for {
		if more, err := r.s.Child(); err != nil || !more {
			return err
		}
		if err := read(); err != nil {
			return err
		}
	}
}

func (r *reader) call() (xpc.Message, error) {
	call := &xpc.Call{Params: []xpc.Value{}}
	hasParams := false
	err := r.children(func() (err error) {
		switch {
		case r.is("methodName") && call.Method != "":
			return r.s.TagError(errors.New("a call has more than one <methodName>"))
		case r.is("methodName"):
			call.Method, err = r.methodName()
			return err
		case !r.is("params") || hasParams:
			return r.misplaced("methodCall")
		}
		hasParams = true
		r.path.EnterParams()
		call.Params, err = r.params(r.path.Index)
		if err == nil {
			r.path.LeaveParams()
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case call.Method == "":
		return nil, r.s.TagError(errors.New("a call needs a <methodName>"))
	}
	return call, r.s.Finish()
}

func (r *reader) methodName() (string, error) {
	text, err := r.s.Content()
	if err != nil {
		return "", err
	}
	name := string(xsd.Trim(text))
	if r.s.Pieced {
		return "", r.s.TextError(errors.New("<methodName> must be plain text, with no comment or CDATA"))
	}
	if err := checkMethod(name); err != nil {
		return "", r.s.TextError(err)
	}
	return name, nil
}

// checkMethod refuses a name that would not be read back as it was written.
func checkMethod(name string) error {
	if name == "" || !xmlwrite.CanCarry(name) || len(xsd.Trim([]byte(name))) != len(name) {
		return fmt.Errorf("%s cannot be a <methodName>", excerpt.Quote(name))
	}
	return nil
}

// params reads the content of <params>, announcing each value's index.
func (r *reader) params(announce func(index int)) ([]xpc.Value, error) {
	from := r.values.Len()
	err := r.children(func() error {
		announce(r.values.Len() - from)
		if !r.is("param") {
			return r.misplaced("params")
		}
		v, err := r.onlyValue("param")
		if err != nil {
			return err
		}
		if v == nil {
			return r.s.TagError(errors.New("a <param> needs a <value>"))
		}
		r.values.Push(v)
		return nil
	})
	return r.values.Take(from), err
}

// onlyValue reads the content of an element that should hold at most one <value>.
func (r *reader) onlyValue(parent string) (v xpc.Value, err error) {
	var others []xpc.Value
	err = r.children(func() (err error) {
		switch {
		case !r.atValue() || v != nil && !r.inReply:
			return r.misplaced(parent)
		case v != nil:
			others = append(others, v)
		}
		v, err = r.value()
		return err
	})
	if others != nil {
		v = xpc.Array(append(others, v))
	}
	return v, err
}

// asOne makes an array of several values that stand where one belongs. It returns nil for none.
func asOne(values []xpc.Value) xpc.Value {
	switch len(values) {
	case 0:
		return nil
	case 1:
		return values[0]
	}
	return xpc.Array(values)
}

func (r *reader) response() (message xpc.Message, err error) {
	r.inReply = true
	err = r.children(func() (err error) {
		switch {
		case r.is("params") && message == nil:
			message, err = r.result()
		case r.is("fault") && message == nil:
			message, err = r.fault()
		case r.is("methodName"): // some servers repeat the call's
			_, err = r.s.Content()
		default:
			err = r.misplaced("methodResponse")
		}
		return err
	})
	if message == nil {
		message = &xpc.Response{}
	}
	return message, err
}

func (r *reader) result() (xpc.Message, error) {
	r.path.Root = "response"
	values, err := r.params(func(int) {})
	if err != nil {
		return nil, err
	}
	r.path.Root = ""
	return &xpc.Response{Value: asOne(values)}, nil
}

// applicationError is the customary code for a fault that has none of its own.
const applicationError = -32500

func (r *reader) fault() (xpc.Message, error) {
	r.path.Root = "fault"
	r.verbatim = false
	r.inFault = true
	v, err := r.onlyValue("fault")
	if err != nil {
		return nil, err
	}
	r.path.Root = ""
	members, ok := v.(xpc.Map)
	code := members.Get("faultCode")
	text := members.Get("faultString")
	if !ok || code == nil && text == nil {
		return &xpc.Fault{Code: applicationError, Text: asText(v)}, nil
	}
	fault := &xpc.Fault{Code: applicationError, Text: asText(text)}
	codeText := asText(code)
	number, wide, err := xsd.Integer([]byte(codeText), 0)
	switch {
	case err == nil && wide == nil:
		fault.Code = number
	case codeText != "" && fault.Text != "":
		fault.Text = codeText + "\n" + fault.Text
	case codeText != "":
		fault.Text = codeText
	}
	return fault, nil
}

// asText spells whatever a server put where a fault's text or code belongs.
func asText(v xpc.Value) string {
	switch v := v.(type) {
	case nil, xpc.Nil:
		return ""
	case xpc.String:
		return string(v)
	case xpc.Binary:
		if utf8.Valid(v) {
			return string(v)
		}
		return string([]rune(string(v))) // with U+FFFD for each byte that is not UTF-8
	case xpc.Int, xpc.BigInt:
		return fmt.Sprint(v)
	}
	document, err := xpc.EncodeJSON(&xpc.Response{Value: v})
	if err != nil {
		return fmt.Sprint(v)
	}
	return string(document[len(`{"response":`) : len(document)-len("}\n")])
}
