package keyring

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func ring(t testing.TB, secrets ...string) *Ring {
	r, err := Parse(secrets)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

var older, newer = strings.Repeat("o", 32), strings.Repeat("n", 32)

// Stored data must keep opening, so how keys are derived can never change.
func TestAValueThatWasSealedKeepsOpening(t *testing.T) {
	sealed, _ := hex.DecodeString("8c51c29314d41d1f36ba66f7480fc56180cbbb3d6f0d69aea4f0fc8d315c15aa6163fc569455e45d47bd")
	if value, err := ring(t, newer, older).Open(sealed, []byte("place")); err != nil || string(value) != "paid 1000" {
		t.Errorf("%q, %v; it would now be %x", value, err, ring(t, older).Seal(nil, []byte("paid 1000"), []byte("place")))
	}
}

func TestOnlyTheRightKeyAndPlaceOpenAValue(t *testing.T) {
	r := ring(t, older)
	sealed := r.Seal(nil, []byte("paid 1000"), []byte("place"))
	if len(sealed) != len("paid 1000")+Overhead || bytes.Equal(sealed, r.Seal(nil, []byte("paid 1000"), []byte("place"))) {
		t.Errorf("sealed as %x", sealed)
	}
	if _, err := r.Open(sealed, []byte("another")); !errors.Is(err, ErrForged) {
		t.Errorf("in another place: %v", err)
	}
	for _, other := range []*Ring{nil, ring(t, newer), ring(t, None)} {
		if _, err := other.Open(sealed, []byte("place")); !errors.Is(err, ErrNoKey) || !strings.Contains(err.Error(), r.First()) {
			t.Errorf("without its key: %v", err)
		}
	}
	for bit := range 8 * len(sealed) {
		flipped := bytes.Clone(sealed)
		flipped[bit/8] ^= 1 << (bit % 8)
		if value, err := r.Open(flipped, []byte("place")); err == nil {
			t.Fatalf("with bit %d flipped: %q", bit, value)
		}
	}
}

func TestUse(t *testing.T) {
	unused := NewSecret()
	r := ring(t, newer, older, unused)
	_, err := r.Open(ring(t, older).Seal(nil, nil, nil), nil)
	want := Use{Needed: []string{ring(t, older).First()}, Unneeded: []string{ring(t, unused).First()}}
	if got := r.Use(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

func TestBadLists(t *testing.T) {
	for want, secrets := range map[string][]string{
		"key 1 has 7 characters": {"hunter2"},
		"key 2 has 4 characters": {newer, None},
		"key 3 is there twice":   {newer, older, newer},
	} {
		if _, err := Parse(secrets); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), secrets[0]) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
