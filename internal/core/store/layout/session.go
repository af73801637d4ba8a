package layout

import (
	"fmt"
	"maps"
	"slices"

	"github.com/srgpd/srgpd/internal/core/call"
)

// usualSessionSize is enough for a session with a cookie or two.
const usualSessionSize = 192

// sessionFields lists a session's fields. fields.go says how to add one.
func sessionFields(f *fields, s *call.Session) {
	f.time(2, &s.Used)
	f.time(4, &s.Keep)
	f.text(6, &s.Client)
	f.text(8, &s.Endpoint)
	f.values(10, s.Values)
}

// values are one field, which holds each value after its name.
func (f *fields) values(tag uint64, values map[string]string) {
	list := Codec{Reading: f.Reading}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		value := values[name]
		list.Texts(&name, &value)
	}
	f.slice(tag, &list.Data)
	if f.Reading {
		readValues(&list, values)
	}
	if list.malformed {
		f.fail()
	}
}

func readValues(c *Codec, values map[string]string) {
	for len(c.Data) > 0 {
		var name, value string
		c.Texts(&name, &value)
		values[name] = value
	}
}

// EncodeSession leaves out the Token, though its checksum covers that.
func EncodeSession(s call.Session) []byte { return Cipher{}.EncodeSession(s) }

// EncodeSession is [EncodeSession] with encryption.
func (c Cipher) EncodeSession(s call.Session) []byte {
	f := keptMarker.writer(usualSessionSize)
	sessionFields(&f, &s)
	return c.finish(keptMarker, &f, aSession, s.Token, s.NewerFields)
}

// DecodeSession reads a session of either format.
func DecodeSession(token string, data []byte) (call.Session, error) {
	return Cipher{}.DecodeSession(token, data)
}

// DecodeSession is [DecodeSession] for one that may be encrypted.
func (c Cipher) DecodeSession(token string, data []byte) (call.Session, error) {
	s := call.Session{Token: token, Values: map[string]string{}}
	read := readFormat1Session
	if keptMarker.isOn(data) {
		read = c.readSession
	} else {
		c.Keys.NoteClear()
	}
	if err := read(data, &s); err != nil {
		return call.Session{}, fmt.Errorf("a stored session %w", err)
	}
	return s, nil
}

func (c Cipher) readSession(data []byte, s *call.Session) error {
	f, err := c.reader(keptMarker, aSession, s.Token, data, 0)
	if err != nil {
		return err
	}
	sessionFields(&f, s)
	s.NewerFields, err = f.readNewer()
	return err
}
