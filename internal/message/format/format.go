// Package format puts XPC, XML-RPC and the JSON form behind one face, so that
// no handler or backend asks which of them it has.
package format

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/schema"
	"github.com/srgpd/srgpd/xpc"
	"github.com/srgpd/srgpd/xpc/xmlrpc"
)

// Traits are what differs between formats on the wire.
type Traits struct {
	Name, ContentType string
	// Synchronous is true where callers know nothing of 202 and polling.
	Synchronous bool
}

type entry struct {
	Traits
	decode func(c *Codec, body []byte, zone *time.Location) (xpc.Message, error)
	encode func(c *Codec, m xpc.Message, zone *time.Location, d xmlrpc.Dialect) ([]byte, error)
}

var formats = map[call.Format]entry{
	call.XPC: {
		Traits{Name: "XPC", ContentType: "application/xml"},
		func(c *Codec, body []byte, _ *time.Location) (xpc.Message, error) {
			return schema.Decode(body, c.Limits)
		},
		func(c *Codec, m xpc.Message, _ *time.Location, _ xmlrpc.Dialect) ([]byte, error) {
			return xpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize}.Encode(m)
		},
	},
	call.JSON: {
		Traits{Name: "JSON", ContentType: "application/json"},
		func(c *Codec, body []byte, _ *time.Location) (xpc.Message, error) {
			return xpc.Decoder{Limits: c.Limits}.DecodeJSON(body)
		},
		func(c *Codec, m xpc.Message, _ *time.Location, _ xmlrpc.Dialect) ([]byte, error) {
			return xpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize}.EncodeJSON(m)
		},
	},
	call.XMLRPC: {
		Traits{Name: "XML-RPC", ContentType: "text/xml", Synchronous: true},
		func(c *Codec, body []byte, zone *time.Location) (xpc.Message, error) {
			return xmlrpc.Decoder{Limits: c.Limits, Location: zone, Verbatim: c.Verbatim}.Decode(body)
		},
		func(c *Codec, m xpc.Message, zone *time.Location, d xmlrpc.Dialect) ([]byte, error) {
			return xmlrpc.Encoder{Indent: c.Indent, MaxSize: c.MaxSize, Location: zone, Dialect: d}.Encode(m)
		},
	},
}

// Of returns a format's traits.
func Of(f call.Format) Traits { return formats[f].Traits }

// Sniff tells a message's format from its root, since labels are often wrong.
// What it cannot place is called XPC, whose decoder then says what is amiss.
func Sniff(body []byte) call.Format {
	// What programs send starts in one of a few ways.
	if plain := bytes.TrimLeft(afterDeclaration(body), "\r\n"); bytes.HasPrefix(plain, []byte("<methodCall>")) {
		return call.XMLRPC
	} else if bytes.HasPrefix(plain, []byte("<call ")) {
		return call.XPC
	} else if bytes.HasPrefix(body, []byte(`{"`)) {
		return call.JSON
	}
	const head = 4 << 10
	start := xsd.Trim(xmlscan.Unicode(body[:min(len(body), head)]))
	if jsonStart.Match(start) {
		return call.JSON
	}
	s := xmlscan.New(body, xmlscan.Tolerant)
	_ = s.Root() // a root that is malformed after its name still has that name
	switch string(s.Name) {
	case "call", "response", "fault":
		return call.XPC
	case "methodCall", "methodResponse":
		return call.XMLRPC
	}
	if bytes.Contains(body, []byte("<methodResponse")) {
		return call.XMLRPC
	}
	if i := bytes.IndexAny(start, "<{["); i >= 0 && start[i] != '<' {
		return call.JSON
	}
	return call.XPC
}

func afterDeclaration(body []byte) []byte {
	if bytes.HasPrefix(body, []byte("<?xml ")) {
		_, body, _ = bytes.Cut(body, []byte("?>"))
	}
	return body
}

var jsonStart = regexp.MustCompile(`^\{\s*["}]`)

// Codec reads and writes messages in any format. Goroutines can share one.
type Codec struct {
	Limits xpc.Limits
	Indent string
	// Verbatim is for XML-RPC that is only to be written as XML-RPC again.
	Verbatim bool
	// MaxSize, if set, bounds what Encode writes.
	MaxSize int
}

// Stored returns the codec for messages that have been accepted already. Its
// limits are the highest that can be set, so no change of settings makes a
// stored message unreadable.
func Stored() *Codec {
	return &Codec{Limits: xpc.Limits{Depth: valuepath.CeilingDepth - 10, Digits: MostDigits}}
}

// Rewriting is [Stored], with XML-RPC's scalars kept as they were written.
func Rewriting() *Codec {
	c := Stored()
	c.Verbatim = true
	return c
}

// MostDigits is the highest limit on an integer's length.
const MostDigits = 100_000

// zones has locations by name, since loading one reads a file.
var zones sync.Map

// Decode reads a message.
func (c *Codec) Decode(p call.Payload) (xpc.Message, error) {
	f, zone, err := c.resolve(p.Format, p.Zone)
	if err != nil {
		return nil, err
	}
	return f.decode(c, p.Body, zone)
}

// Encode writes a message.
func (c *Codec) Encode(m xpc.Message, to call.Format, style call.Style) (call.Payload, error) {
	f, zone, err := c.resolve(to, style.Zone)
	if err != nil {
		return call.Payload{}, err
	}
	body, err := f.encode(c, m, zone, dialect.Spellings(style.Dialect).Dialect())
	return call.Payload{Format: to, Style: style, Body: body}, err
}

// Convert returns a message in a format, untouched if it is in that already.
func (c *Codec) Convert(p call.Payload, to call.Format) (call.Payload, error) {
	if p.Format == to {
		return p, nil
	}
	m, err := c.Decode(p)
	if err != nil {
		return call.Payload{}, err
	}
	return c.Encode(m, to, p.Style)
}

func (c *Codec) resolve(format call.Format, zoneName string) (entry, *time.Location, error) {
	f, ok := formats[format]
	if !ok {
		return f, nil, fmt.Errorf("format %d is not known", format)
	}
	if zone, ok := zones.Load(zoneName); ok {
		return f, zone.(*time.Location), nil
	}
	zone, err := time.LoadLocation(zoneName)
	if err == nil {
		zones.Store(zoneName, zone)
	}
	return f, zone, err
}

// WithSetting adds to an error about a limit the setting that changes it.
func WithSetting(err error) error {
	switch {
	case errors.Is(err, xpc.ErrTooDeep):
		return fmt.Errorf("%w (limits.depth)", err)
	case errors.Is(err, xpc.ErrTooManyDigits):
		return fmt.Errorf("%w (limits.digits)", err)
	case errors.Is(err, xpc.ErrTooLarge):
		return fmt.Errorf("%w (limits.request)", err)
	}
	return err
}

// ValueJSON writes one value in the JSON form, on one line.
func ValueJSON(v xpc.Value) ([]byte, error) {
	if v == nil {
		v = xpc.Nil{}
	}
	document, err := xpc.EncodeJSON(&xpc.Response{Value: v})
	if err != nil {
		return nil, err
	}
	return document[len(`{"response":`) : len(document)-len("}\n")], nil
}
