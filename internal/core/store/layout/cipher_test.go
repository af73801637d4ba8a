package layout

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

func cipherOf(letters ...string) Cipher {
	var secrets []string
	for _, letter := range letters {
		secrets = append(secrets, strings.Repeat(letter, 32))
	}
	keys, _ := keyring.Parse(secrets)
	return Cipher{keys}
}

// A wrong key must not pass for damage, which gives a call up, nor damage for a wrong key.
func TestDamageAndAMissingKeyAreToldApart(t *testing.T) {
	r := call.Record{Key: call.Key{Endpoint: "/a", Reference: "r"}, State: call.Queued, Deadline: time.Unix(9, 0), Cause: "hunter2"}
	r.Request.Body = []byte("hunter2")
	written := cipherOf("a").NewCall(r)
	record, request := EncodeNumberedCall(7, written), written.SealRequest(r.Request.Body)
	for name, c := range map[string]struct {
		stored []byte
		read   func(Cipher, []byte) error
	}{
		"record": {record, func(c Cipher, data []byte) error { _, err := c.DecodeNumberedCall(7, data); return err }},
		"request": {request, func(c Cipher, data []byte) error {
			stored := c.NewCall(r)
			stored.Request.Body = stored.OpenRequest(data)
			return stored.CheckBodies()
		}},
		"session": {cipherOf("a").EncodeSession(call.Session{Token: "t", Values: map[string]string{"cookie": "hunter2"}}),
			func(c Cipher, data []byte) error { _, err := c.DecodeSession("t", data); return err }},
		"document": {cipherOf("a").EncodeDocument(store.Document{Name: "n", Body: []byte("hunter2")}),
			func(c Cipher, data []byte) error { _, err := c.DecodeDocument("n", data, time.Time{}); return err }},
	} {
		right := cipherOf("b", "a")
		if err := c.read(right, c.stored); err != nil || bytes.Contains(c.stored, []byte("hunter2")) || right.Keys.Use().Clear {
			t.Errorf("a %s is %q: %v", name, c.stored, err)
		}
		for _, wrong := range []Cipher{{}, cipherOf("b")} {
			if err := c.read(wrong, c.stored); !errors.Is(err, keyring.ErrNoKey) || errors.Is(err, store.ErrDamaged) {
				t.Errorf("a %s without its key: %v", name, err)
			}
		}
		for bit := range 8 * (len(c.stored) - checksumSize) {
			flipped := bytes.Clone(c.stored)
			flipped[bit/8] ^= 1 << (bit % 8)
			if err := c.read(right, flipped); !errors.Is(err, store.ErrDamaged) {
				t.Fatalf("a %s with bit %d flipped: %v", name, bit, err)
			}
		}
	}

	keyless := cipherOf("b").NewCall(r)
	if after, err := keyless.Start(keyless.OpenRequest(request), time.Unix(1, 0))(r); !errors.Is(err, keyring.ErrNoKey) || after.State != call.Queued {
		t.Errorf("a start without the request's key leaves it %v: %v", after.State, err)
	}
	other := written
	other.Reference = "another"
	if bytes.Equal(other.OpenRequest(request), r.Request.Body) || bytes.Equal(written.OpenResult(request), r.Request.Body) {
		t.Error("a request opens as another call's, or as an answer")
	}
}

func TestARecordIsBoundToItsNumber(t *testing.T) {
	record := EncodeNumberedCall(1000, queuedCall())
	for bit := range 64 {
		if _, err := (Cipher{}).DecodeNumberedCall(1000^1<<bit, record); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("with bit %d of its number flipped: %v", bit, err)
		}
	}
}

func FuzzDecodeSealed(f *testing.F) {
	c := cipherOf("a")
	record := EncodeCall(c.NewCall(queuedCall().Record))
	f.Add(record[:len(record)-checksumSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := c.DecodeCall(AppendChecksum(data, nil)); err != nil && !store.IsUnreadable(err) {
			t.Error(err)
		}
	})
}
