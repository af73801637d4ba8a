package layout

import (
	"bytes"
	"errors"
	"reflect"
	"testing"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

func somePack(c Cipher) (calls []Numbered, pack []byte) {
	for _, number := range []uint64{64, 65, 120} {
		stored, _ := c.DecodeCall(EncodeCall(c.NewCall(queuedCall().Record)))
		calls = append(calls, Numbered{number, stored})
	}
	return calls, new(Packer).Pack(c, calls)
}

func TestAPackIsReadWholeOrNotAtAll(t *testing.T) {
	for _, c := range []Cipher{{}, cipherOf("a")} {
		calls, pack := somePack(c)
		if got, err := c.DecodeCalls(120, pack); err != nil || !reflect.DeepEqual(got, calls) {
			t.Errorf("got %+v, %v", got, err)
		}
		if _, err := c.DecodeCalls(121, pack); !errors.Is(err, store.ErrDamaged) {
			t.Errorf("under another number: %v", err)
		}
		for bit := range 8 * len(pack) {
			damaged := bytes.Clone(pack)
			damaged[bit/8] ^= 1 << (bit % 8)
			if _, err := c.DecodeCalls(120, damaged); !errors.Is(err, store.ErrDamaged) {
				t.Fatalf("with bit %d flipped: %v", bit, err)
			}
		}
	}
	_, sealed := somePack(cipherOf("a"))
	if _, err := cipherOf("b").DecodeCalls(120, sealed); !errors.Is(err, keyring.ErrNoKey) {
		t.Errorf("with another key: %v", err)
	}
}

func FuzzDecodePack(f *testing.F) {
	var p Packer
	calls, _ := somePack(Cipher{})
	pack := p.Pack(Cipher{}, calls)
	f.Add(pack[:len(pack)-checksumSize])
	f.Add(p.plain)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, outer := Cipher{}.readPack(120, AppendChecksum(bytes.Clone(data), []byte(packName(120))))
		_, inner := Cipher{}.readPacked(120, data)
		for _, err := range []error{outer, inner} {
			if err != nil && !store.IsUnreadable(err) {
				t.Error(err)
			}
		}
	})
}
