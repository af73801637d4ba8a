package format

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

// Codec reads and writes messages in any format. Goroutines can share one.
type Codec struct {
	Limits xpc.Limits
	Indent string
	// Verbatim is for a message that is only to be written in its own format again.
	Verbatim bool
	// keepOdd is for [Codec.Relaying].
	keepOdd bool
	// MaxSize, if set, bounds what Encode writes.
	MaxSize int
}

// Stored returns the codec for messages that have been accepted already. Its
// limits are the highest that can be set, so no change of settings makes a
// stored message unreadable.
func Stored() *Codec {
	return &Codec{Limits: xpc.Limits{Depth: valuepath.CeilingDepth - 10, Digits: MostDigits}}
}

// Rewriting is [Stored], with scalars kept as they were written, where [Traits.Verbatim] allows.
func Rewriting() *Codec {
	c := Stored()
	c.Verbatim = true
	return c.Relaying()
}

// Relaying returns a codec for a message that stays in its own format. A scalar that
// it cannot read is kept as an [Odd] value, where [Traits.Verbatim] allows.
func (c *Codec) Relaying() *Codec {
	relaying := *c
	relaying.keepOdd = true
	return &relaying
}

// Odd is a scalar that only its sender and its receiver may understand.
type Odd interface {
	xpc.Value
	// AsWritten returns its tag, its text, and any attributes' names and values.
	AsWritten() []string
}

// MostDigits is the highest limit on an integer's length.
const MostDigits = 100_000

// Read reads a message, with all that its format says beside it.
func (c *Codec) Read(p call.Payload) (Envelope, error) {
	f, zone, err := resolve(p.Format, p.Zone)
	if err != nil {
		return Envelope{}, err
	}
	body, _ := xmlscan.FromCharset(p.Body, p.Charset)
	return f.read(c, body, zone, dialect.Spellings(p.Dialect))
}

// Write writes a message, with as much of its envelope as the format can carry.
func (c *Codec) Write(e Envelope, to call.Format, style call.Style) (call.Payload, error) {
	f, zone, err := resolve(to, style.Zone)
	if err != nil {
		return call.Payload{}, err
	}
	if e.Named != nil && !f.NamedParams {
		return call.Payload{}, ErrNamedParams
	}
	body, err := f.write(c, e, zone, dialect.Spellings(style.Dialect))
	return call.Payload{Format: to, Style: style, Body: body}, err
}

// Decode is [Codec.Read] for code that takes parameters by position, and has no use for the envelope.
func (c *Codec) Decode(p call.Payload) (xpc.Message, error) {
	e, err := c.Read(p)
	if e.Named != nil {
		return nil, ErrNamedParams
	}
	return e.Message, err
}

// Encode is [Codec.Write] for a message that has nothing beside it.
func (c *Codec) Encode(m xpc.Message, to call.Format, style call.Style) (call.Payload, error) {
	return c.Write(Envelope{Message: m}, to, style)
}

// Convert returns a message in a format, untouched if it is in that already.
func (c *Codec) Convert(p call.Payload, to call.Format) (call.Payload, error) {
	if p.Format == to {
		return p, nil
	}
	reader := c
	if Alike(p.Format, to) {
		reader = Rewriting()
		p.Style = Unspelt(p.Style)
	}
	e, err := reader.Read(p)
	if err != nil {
		return call.Payload{}, err
	}
	return c.Write(e, to, p.Style)
}

// zones has locations by name, since loading one reads a file.
var zones sync.Map

func resolve(format call.Format, zoneName string) (definition, *time.Location, error) {
	f, ok := definitions[format]
	if !ok {
		return f, nil, fmt.Errorf("format %d is not known", format)
	}
	if zone, ok := zones.Load(zoneName); ok {
		return f, zone.(*time.Location), nil
	}
	zone, err := time.LoadLocation(zoneName)
	if err != nil {
		return f, nil, err
	}
	zones.Store(zoneName, zone)
	return f, zone, nil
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
