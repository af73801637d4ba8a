// Package access says who a caller is, and what that client may do.
package access

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/pattern"
)

// Client is the owner of References and sessions. The zero value is the one
// client that all callers are when none is configured.
type Client struct {
	Name string
	// Admin may look at every client's calls.
	Admin              bool
	Endpoints, Methods pattern.Rule
}

// CheckStorable refuses a client's name that a store could not keep as a key.
func CheckStorable(name string) error {
	if len(name) > 255 || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return errors.New("a client's name must be at most 255 bytes of UTF-8, with no NUL")
	}
	return nil
}

// Caller is a request's client.
type Caller struct {
	Client
	// ByKey says that the Authorization header held a key of the gateway's.
	ByKey bool
}

// Key is the hash of a client's key. Keys are meant to be long and random, so
// one round of SHA-256 protects them, and looking one up leaks nothing by its timing.
type Key [sha256.Size]byte

const hashPrefix = "sha256:"

// NewKey makes a key for a client to send.
func NewKey() string { return "srgp_" + rand.Text() + rand.Text() }

// Hash returns the hash of a key.
func Hash(key string) Key { return sha256.Sum256([]byte(key)) }

// String is the form that [ParseKey] reads.
func (k Key) String() string { return hashPrefix + hex.EncodeToString(k[:]) }

// ParseKey reads a key, or the hash of one.
func ParseKey(text string) (Key, error) {
	digits, hashed := strings.CutPrefix(text, hashPrefix)
	if !hashed {
		return Hash(text), nil
	}
	sum, err := hex.DecodeString(digits)
	if err != nil || len(sum) != len(Key{}) {
		return Key{}, errors.New("a hash is sha256: and 64 hexadecimal digits, as srgpd keygen prints it")
	}
	return Key(sum), nil
}

// Directory finds clients by their credentials.
type Directory struct {
	Keys     map[Key]Client
	Subjects map[Subject]Client
	Names    map[string]Client
}

// Identify returns a request's client. A known certificate outranks the
// Authorization header, which is then free to hold a backend's credentials.
// An error is for the caller to read.
func (d Directory) Identify(r *http.Request) (Caller, error) {
	keyClient, keyErr := d.byKey(r)
	byKey := keyErr == nil
	if r.TLS == nil || len(r.TLS.VerifiedChains) == 0 {
		return Caller{Client: keyClient, ByKey: byKey}, keyErr
	}
	name := r.TLS.VerifiedChains[0][0].Subject
	for _, subject := range subjectsOf(name) {
		if client, ok := d.Subjects[subject]; ok {
			return Caller{Client: client, ByKey: byKey}, nil
		}
	}
	if errors.Is(keyErr, errNoCredentials) {
		return Caller{}, errors.New("no client has this certificate's subject, " + name.String())
	}
	return Caller{Client: keyClient, ByKey: byKey}, keyErr
}

var (
	errNoCredentials = errors.New("this gateway needs credentials: " +
		"send Authorization: Bearer KEY, or the client's name and key as Basic credentials")
	errWrongKey = errors.New("the credentials are not those of any client")
)

func (d Directory) byKey(r *http.Request) (Client, error) {
	scheme, key, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	name, password, basic := r.BasicAuth()
	switch {
	case basic && password == "":
		key = name // as in curl -u KEY:
		name = ""
	case basic:
		key = password
	case !strings.EqualFold(scheme, "Bearer"):
		return Client{}, errNoCredentials
	}
	client, ok := d.Keys[Hash(strings.TrimSpace(key))]
	if !ok || name != "" && name != client.Name {
		return Client{}, errWrongKey
	}
	return client, nil
}
