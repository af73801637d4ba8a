package layout

import (
	"errors"
	"maps"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
)

// A stored session is this, and then each value after its name.
func sessionLayout(c *Codec, s *call.Session) {
	c.Times(&s.Used, &s.Keep)
	c.Texts(&s.Client, &s.Endpoint)
}

// EncodeSession leaves out the Token.
func EncodeSession(s call.Session) []byte {
	var c Codec
	sessionLayout(&c, &s)
	for _, name := range slices.Sorted(maps.Keys(s.Values)) {
		c.Texts(&name, new(s.Values[name]))
	}
	return c.Data
}

// DecodeSession undoes [EncodeSession].
func DecodeSession(token string, data []byte) (call.Session, error) {
	s := call.Session{Token: token, Values: map[string]string{}}
	c := Codec{Data: data, Reading: true}
	sessionLayout(&c, &s)
	for len(c.Data) > 0 {
		var name, value string
		c.Texts(&name, &value)
		s.Values[name] = value
	}
	if !c.Whole() {
		return s, errors.New("a stored session is malformed")
	}
	return s, nil
}
