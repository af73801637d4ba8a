package format

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/codec/jsonscan"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/plainjson"
	"github.com/srgpd/srgpd/xpc"
)

// maxID bounds an id, which is kept while its caller waits.
const maxID = 1 << 10

// part is a member of a message, as it was written.
type part struct {
	text []byte
	at   int
}

func (p part) isSet() bool         { return p.text != nil }
func (p part) is(text string) bool { return string(p.text) == text }
func (p part) isNull() bool        { return !p.isSet() || p.is("null") }

func (p part) startsWithOneOf(marks string) bool {
	return len(p.text) > 0 && bytes.ContainsAny(p.text[:1], marks)
}

// jsonrpcParts are a message's members, whose values have not been read yet.
type jsonrpcParts struct {
	version, id, method, params, result, fault part
	// stray is the name of the first member that is unknown or repeated.
	stray part
}

func (p jsonrpcParts) hasFault() bool { return !p.fault.isNull() && !p.fault.is("false") }

// skimJSONRPC checks a message's syntax. With an error, it returns the members that came before that.
func skimJSONRPC(s *jsonscan.Scanner) (parts jsonrpcParts, _ error) {
	if s.Peek() != '{' {
		if _, err := s.Skim(); err != nil {
			return parts, err
		}
		return parts, s.End()
	}
	err := s.List('{', '}', func() error {
		name, nameAt, err := s.Key()
		if err != nil {
			return err
		}
		text, err := s.Skim()
		parts.add(part{name, nameAt}, part{text, s.Pos - len(text)})
		return err
	})
	if err != nil {
		return parts, err
	}
	return parts, s.End()
}

func (p *jsonrpcParts) add(name, value part) {
	var member *part
	switch string(name.text) {
	case "jsonrpc":
		member = &p.version
	case "id":
		member = &p.id
	case "method":
		member = &p.method
	case "params":
		member = &p.params
	case "result":
		member = &p.result
	case "error":
		member = &p.fault
	case "version": // of the draft 1.1, which is otherwise 1.0
		return
	}
	if member != nil && !member.isSet() {
		*member = value
	} else if !p.stray.isSet() {
		p.stray = name
	}
}

// jsonrpcReader reads the members of one message.
type jsonrpcReader struct {
	plainjson.Reader
	jsonrpcVersion
	jsonrpcParts
	server string
}

// read returns a request's id even with an error, for the answer that reports it.
func (v jsonrpcVersion) read(c *Codec, body []byte, zone *time.Location, spellings dialect.Spellings) (Envelope, error) {
	r := jsonrpcReader{jsonrpcVersion: v, server: spellings.JSON()}
	r.Reader = plainjson.Reader{
		Scanner:  jsonscan.Scanner{Data: xmlscan.Unicode(body)},
		Path:     valuepath.New(c.Limits.Depth),
		Digits:   c.Limits.Digits,
		Classes:  r.server == dialect.TrytonJSON,
		Location: zone,
		Verbatim: c.Verbatim,
		KeepOdd:  c.keepOdd,
	}
	if err := r.skim(); err != nil {
		return Envelope{}, r.coded(ParseError, err)
	}
	if !r.isAnswer() {
		return r.request()
	}
	r.Tolerant = true
	e, err := r.answer()
	return e, plainjson.Locate(&r.Path, err)
}

// skim holds a call to JSON's grammar, and not an answer, which cannot be asked for again.
func (r *jsonrpcReader) skim() error {
	var strictErr, err error
	r.jsonrpcParts, strictErr = skimJSONRPC(&r.Scanner)
	if strictErr == nil {
		return nil
	}
	r.jsonrpcParts, err = skimJSONRPC(&jsonscan.Scanner{Data: r.Data, Tolerant: true})
	if err == nil && r.isAnswer() {
		return nil
	}
	return strictErr
}

func (r *jsonrpcReader) isAnswer() bool {
	isBare := r.id.isSet() && !r.params.isSet() && !r.stray.isSet()
	return !r.method.isSet() && (r.result.isSet() || r.fault.isSet() || isBare)
}

func (r *jsonrpcReader) coded(code int64, err error) error {
	return &CodedError{code, plainjson.Locate(&r.Path, err)}
}

func (r *jsonrpcReader) request() (e Envelope, err error) {
	if r.hasValidID() {
		e.ID = bytes.Clone(r.id.text) // so that a caller who waits holds no more of its request
	}
	method, err := r.checkRequest()
	if err != nil {
		return e, r.coded(InvalidRequest, err)
	}
	e.Notification = !r.id.isSet() || !r.is2 && r.id.isNull()
	e.omitsParams = r.params.isNull()

	c := &xpc.Call{Method: method, Params: []xpc.Value{}}
	if !e.omitsParams {
		r.Pos = r.params.at
		r.Path.EnterParams()
		params, err := r.Contents()
		if err != nil {
			return e, r.coded(InvalidParams, err)
		}
		r.Path.LeaveParams()
		if list, isList := params.(xpc.Array); isList {
			c.Params = list
		}
		e.Named, _ = params.(xpc.Map)
	}
	e.Message = c
	if r.server == dialect.OdooJSON && e.Named != nil {
		e.Message, err = dialect.UnwrapOdooCall(e.Named)
		e.Named = nil
		if err != nil {
			e.Message = nil
			return e, r.coded(InvalidParams, err)
		}
	}
	return e, nil
}

// hasValidID goes by 2.0, which allows a string, a number and null. 1.0 allows any value.
func (r *jsonrpcReader) hasValidID() bool {
	return len(r.id.text) <= maxID && (!r.is2 || !r.id.startsWithOneOf("[{tf"))
}

// checkRequest returns the method's name.
func (r *jsonrpcReader) checkRequest() (string, error) {
	invalid := func(at part, text string) (string, error) { return "", r.ErrorAt(at.at, errors.New(text)) }
	switch {
	case !r.method.isSet():
		return invalid(r.method, `a request is an object with a "method"`)
	case r.is2 && !r.version.is(`"2.0"`):
		return invalid(r.version, `"jsonrpc" must be "2.0"`)
	case !r.method.startsWithOneOf(`"`) || r.method.is(`""`):
		return invalid(r.method, `"method" must be a string that is not empty`)
	case !r.params.isNull() && !r.params.startsWithOneOf("[{"):
		return invalid(r.params, `"params" must be an array or an object`)
	case !r.hasValidID():
		return invalid(r.id, fmt.Sprintf(`"id" must be a string, a number or null, of at most %d bytes`, maxID))
	case r.result.isSet() || r.fault.isSet():
		return invalid(r.method, `a request has no "result" or "error"`)
	case r.stray.isSet(): // dropped, it could change what the call means
		return invalid(r.stray, excerpt.Quote(r.stray.text)+" is repeated, or is not one of jsonrpc, method, params and id")
	}
	r.Pos = r.method.at
	return r.Text()
}

func (r *jsonrpcReader) answer() (Envelope, error) {
	e := Envelope{ID: r.id.text}
	if r.hasFault() {
		r.Path.Root = "error"
		r.Pos = r.fault.at
		if r.Verbatim {
			e.writtenFault = r.fault.text
		}
		r.Verbatim = false
		value, err := r.Value()
		e.Message, e.Data = dialect.FaultOfJSON(r.server, value)
		e.isStandardFault = dialect.IsStandardError(value)
		return e, err
	}
	response := new(xpc.Response)
	e.Message = response
	switch {
	case !r.result.isSet():
		return e, nil
	case r.Verbatim:
		response.Value = &plainjson.Raw{JSON: r.result.text}
		return e, nil
	}
	r.Path.Root = "result"
	r.Pos = r.result.at
	var err error
	response.Value, err = r.Value()
	return e, err
}
