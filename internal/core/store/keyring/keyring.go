// Package keyring encrypts what a store keeps, with AES-256-GCM.
//
// A sealed value is its key's id (4 bytes), a subkey's number (1), a random nonce (12),
// the ciphertext, and a tag (16). Random nonces are safe for 2^32 values under one key, which
// a busy store writes in days. So each secret gives 256 subkeys, which take turns.
package keyring

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"sync/atomic"
)

const (
	// Overhead is how much longer a sealed value is.
	Overhead   = headerSize + 12 + 16
	headerSize = idSize + 1
	idSize     = 4
	// turnBits has a subkey seal 4,096 values in a row, so that its tables stay in the processor's cache.
	turnBits = 12
	subkeys  = 256
	// minSecretSize keeps out passwords, which nothing here would make slow to guess.
	minSecretSize = 32
	// None is a first secret that has nothing encrypted from then on.
	None = "none"
)

var (
	// ErrNoKey goes on from a subject, such as "its record".
	ErrNoKey = errors.New("is encrypted with a key that is not in encryption.keys")
	// ErrForged says that a value is not as it was sealed, or was sealed for another place.
	ErrForged = errors.New("it cannot be decrypted")
)

// NewSecret makes a secret for [Parse].
func NewSecret() string {
	secret := make([]byte, 32)
	rand.Read(secret)
	return base64.RawURLEncoding.EncodeToString(secret)
}

// Ring is a list of keys, and is safe for concurrent use. The nil Ring has none.
type Ring struct {
	keys []*key
	// sealer is nil if the first secret is None.
	sealer *key
	// sealed counts values, from a random start, and chooses their subkey.
	sealed atomic.Uint32
	// sawClear is set once something has been read that was not encrypted.
	sawClear atomic.Bool
}

type key struct {
	secret string
	id     [idSize]byte
	// ciphers are made as they are needed.
	ciphers [subkeys]atomic.Pointer[cipher.AEAD]
	opened  atomic.Bool
}

// Parse returns nil if there are no secrets. Its error quotes none of them.
func Parse(secrets []string) (*Ring, error) {
	if len(secrets) == 0 {
		return nil, nil
	}
	r := &Ring{}
	r.sealed.Store(mathrand.Uint32())
	for i, secret := range secrets {
		if i == 0 && secret == None {
			continue
		}
		if len(secret) < minSecretSize {
			return nil, fmt.Errorf("key %d has %d characters, and needs %d random ones: make one with srgpd keygen --encryption",
				i+1, len(secret), minSecretSize)
		}
		k := &key{secret: secret}
		k.id = [idSize]byte(k.derive("id"))
		if r.find(k.id[:]) != nil {
			return nil, fmt.Errorf("key %d is there twice", i+1)
		}
		r.keys = append(r.keys, k)
		if i == 0 {
			r.sealer = k
		}
	}
	return r, nil
}

func (k *key) derive(purpose string) []byte {
	derived, _ := hkdf.Key(sha256.New, []byte(k.secret), nil, "srgpd encryption "+purpose, 32) // which fails only for a size
	return derived
}

func (k *key) cipher(subkey byte) cipher.AEAD {
	if made := k.ciphers[subkey].Load(); made != nil {
		return *made
	}
	block, _ := aes.NewCipher(k.derive(fmt.Sprint("subkey ", subkey))) // the size is right
	made, _ := cipher.NewGCMWithRandomNonce(block)                     // the block is AES
	k.ciphers[subkey].Store(&made)
	return made
}

func (k *key) name() string { return hex.EncodeToString(k.id[:]) }

func (r *Ring) all() []*key {
	if r == nil {
		return nil
	}
	return r.keys
}

func (r *Ring) find(sealed []byte) *key {
	for _, k := range r.all() {
		if bytes.HasPrefix(sealed, k.id[:]) {
			return k
		}
	}
	return nil
}

// Seals reports whether anything is to be encrypted.
func (r *Ring) Seals() bool { return r != nil && r.sealer != nil }

// Seal appends a value to dst, encrypted with the first key and bound to a place. The ring must be one that [Ring.Seals].
func (r *Ring) Seal(dst, value, place []byte) []byte {
	subkey := byte(r.sealed.Add(1) >> turnBits)
	dst = append(append(dst, r.sealer.id[:]...), subkey)
	return r.sealer.cipher(subkey).Seal(dst, nil, value, place)
}

// HasKeyFor reports whether data starts as one of the ring's sealed values does.
func (r *Ring) HasKeyFor(data []byte) bool { return r.find(data) != nil }

// Open returns a copy of a value that was sealed for a place, or [ErrNoKey] or [ErrForged].
func (r *Ring) Open(sealed, place []byte) ([]byte, error) {
	if len(sealed) < Overhead {
		return nil, ErrForged
	}
	k := r.find(sealed)
	if k == nil {
		return nil, fmt.Errorf("%w (its id is %x)", ErrNoKey, sealed[:idSize])
	}
	value, err := k.cipher(sealed[idSize]).Open(nil, nil, sealed[headerSize:], place)
	if err != nil {
		return nil, ErrForged
	}
	note(&k.opened)
	return value, nil
}

// NoteClear is told of each value that is read and was not encrypted.
func (r *Ring) NoteClear() {
	if r != nil {
		note(&r.sawClear)
	}
}

// note writes a flag only once, so that readers on other cores go on sharing it.
func note(flag *atomic.Bool) {
	if !flag.Load() {
		flag.Store(true)
	}
}

// First is the id of the key that encrypts, or "". An id is safe to show.
func (r *Ring) First() string {
	if !r.Seals() {
		return ""
	}
	return r.sealer.name()
}

// Use is what a ring has been used to read.
type Use struct {
	// Needed and Unneeded are the ids of the keys other than the first.
	Needed, Unneeded []string
	// Clear says that something was not encrypted.
	Clear bool
}

// Use tells, once all of a store has been read, which keys can go.
func (r *Ring) Use() (use Use) {
	for _, k := range r.all() {
		switch {
		case k == r.sealer:
		case k.opened.Load():
			use.Needed = append(use.Needed, k.name())
		default:
			use.Unneeded = append(use.Unneeded, k.name())
		}
	}
	use.Clear = r != nil && r.sawClear.Load()
	return use
}

// Equal reports whether two rings would do the same.
func (r *Ring) Equal(other *Ring) bool {
	return r.First() == other.First() && slices.EqualFunc(r.all(), other.all(), func(a, b *key) bool { return a.id == b.id })
}
