package endpoint

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"math"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/xpc"
)

// fingerprint is the same for calls whose methods match and whose parameters are
// [xpc.Equal], however they were written, and whatever their request ids. It is
// keyed, so that one seen apart from the store cannot be tested against guessed passwords.
//
// Fingerprints are stored, so this encoding is part of the store's format.
func (e *Endpoint) fingerprint(message format.Envelope) call.Fingerprint {
	h, reused := e.hashers.Get().(*hasher)
	if !reused {
		h = &hasher{mac: hmac.New(sha256.New, e.secret), buf: make([]byte, 0, 256)}
	}
	defer e.hashers.Put(h)
	h.mac.Reset()
	h.text('m', message.Call().Method)
	h.params(message)
	h.flush()
	return call.Fingerprint(h.mac.Sum(h.buf))
}

// HashCredentials returns a keyed hash of a backend's credentials.
func (e *Endpoint) HashCredentials(credentials string) string {
	hash := e.fingerprint(format.Envelope{Message: &xpc.Call{Params: []xpc.Value{xpc.String(credentials)}}})
	return string(hash[:])
}

// hasher writes each value as a letter for its type, a number, and any content.
type hasher struct {
	mac hash.Hash
	buf []byte
}

const hashChunk = 4 << 10

func (h *hasher) flush() {
	h.mac.Write(h.buf)
	h.buf = h.buf[:0]
}

func (h *hasher) number(kind byte, n uint64) {
	if len(h.buf) >= hashChunk {
		h.flush()
	}
	h.buf = binary.BigEndian.AppendUint64(append(h.buf, kind), n)
}

func (h *hasher) text(kind byte, text string) {
	h.number(kind, uint64(len(text)))
	for ; len(text) > hashChunk; text = text[hashChunk:] {
		h.buf = append(h.buf, text[:hashChunk]...)
		h.flush()
	}
	h.buf = append(h.buf, text...)
}

func (h *hasher) params(message format.Envelope) {
	if message.Named != nil {
		h.value(message.Named)
	} else {
		h.value(xpc.Array(message.Call().Params))
	}
}

func (h *hasher) value(v xpc.Value) {
	switch v := v.(type) {
	case xpc.Int:
		h.number('i', uint64(v))
	case xpc.BigInt:
		h.text('I', v.Text(16))
	case xpc.Bool:
		if v {
			h.number('b', 1)
		} else {
			h.number('b', 0)
		}
	case xpc.String:
		h.text('s', string(v))
	case xpc.Float:
		if math.IsNaN(float64(v)) {
			h.number('N', 0)
		} else {
			h.number('f', math.Float64bits(float64(v)))
		}
	case xpc.Date:
		h.number('d', uint64(v.Unix()))
		h.number('.', uint64(v.Nanosecond()))
	case xpc.Binary:
		h.number('x', uint64(len(v)))
		h.flush()
		h.mac.Write(v)
	case xpc.Array:
		h.number('[', uint64(len(v)))
		for _, element := range v {
			h.value(element)
		}
	case xpc.Map:
		h.number('{', uint64(len(v)))
		byKey := func(a, b xpc.Member) int { return strings.Compare(a.Key, b.Key) }
		for _, member := range slices.SortedFunc(slices.Values(v), byKey) {
			h.text('k', member.Key)
			h.value(member.Value)
		}
	case format.Odd:
		parts := v.AsWritten()
		h.number('?', uint64(len(parts)))
		for _, part := range parts {
			h.text('s', part)
		}
	default:
		h.number('n', 0)
	}
}
