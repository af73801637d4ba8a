package gateway

import (
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// reference returns the request's Reference, or "" if it has none.
func (x *exchange) reference() (string, error) {
	given := slices.Clone(x.R.Header["Reference"])
	for _, key := range x.R.Header["Idempotency-Key"] {
		if !slices.Contains(given, key) {
			given = append(given, unquoteKey(key))
		}
	}
	given = slices.Compact(given)
	switch {
	case len(given) == 0:
		return "", nil
	case len(given) > 1:
		return "", errors.New("the request has two different References (Idempotency-Key is one too)")
	}
	if err := wire.CheckReference(given[0]); err != nil {
		return "", err
	}
	return given[0], nil
}

// anyReference is the Reference of a POST or a POLL, if it has a valid one.
func (x *exchange) anyReference() (reference string) {
	if x.R.Method == http.MethodPost || x.R.Method == wire.Poll {
		reference, _ = x.reference()
	}
	return reference
}

// An Idempotency-Key is a string of RFC 8941, in quotes, and many clients leave those out.
var (
	quotedKey    = regexp.MustCompile(`^"((?:[^"\\]|\\["\\])+)"$`)
	keyUnescaper = strings.NewReplacer(`\"`, `"`, `\\`, `\`)
	keyEscaper   = strings.NewReplacer(`"`, `\"`, `\`, `\\`)
)

func unquoteKey(key string) string {
	if match := quotedKey.FindStringSubmatch(key); match != nil {
		return keyUnescaper.Replace(match[1])
	}
	return key
}

// storedReference returns the Reference under which a call is to be found or made. That
// is its own, unless the first release stored the same call under another.
func (x *exchange) storedReference(sent *endpoint.Prepared) (string, error) {
	if sent.Guard == nil {
		return x.referenceAsStored(sent.Key)
	}
	former := call.Key{Client: sent.Client, Endpoint: sent.Endpoint, Reference: sent.Guard.FormerReference}
	if former.Reference == "" {
		return sent.Reference, nil
	}
	first, err := x.Engine.Find(x.Context(), former)
	if isNotFound(err) || err == nil && first.State.Final() && sent.Guard.FormerEnded(&first) {
		return sent.Reference, nil
	}
	return former.Reference, err
}

// referenceAsStored returns the Reference that a request names. The first release kept an
// Idempotency-Key's quotes, so a call may be stored with them. If there is one under
// each spelling, the request gets the one that it spelt.
func (x *exchange) referenceAsStored(key call.Key) (string, error) {
	if key.Reference == "" || len(x.R.Header["Idempotency-Key"]) == 0 {
		return key.Reference, nil
	}
	quoted := key
	quoted.Reference = `"` + keyEscaper.Replace(key.Reference) + `"`
	if _, err := x.Engine.Find(x.Context(), quoted); isNotFound(err) {
		return key.Reference, nil
	} else if err != nil || x.R.Header.Get("Idempotency-Key") == quoted.Reference {
		return quoted.Reference, err
	}
	if _, err := x.Engine.Find(x.Context(), key); !isNotFound(err) {
		return key.Reference, err
	}
	return quoted.Reference, nil
}
