// Package wire is the part of SRGP that both its ends must spell alike.
package wire

import (
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// The verbs that HTTP lacks.
const (
	Poll   = "POLL"
	Notify = "NOTIFY"
)

// UnreadableText starts the text of a gateway's fault -32004. Its Call-State is
// done, like that of a backend's fault with that code.
const UnreadableText = "the backend answered, and its answer "

// ErrUnknown is srgp.ErrUnknown. It is here for the code that runs Go functions, which may return it.
var ErrUnknown = errors.New("the outcome is unknown")

const maxReference = 255

// CheckReference says what is wrong with a Reference, if anything.
func CheckReference(reference string) error {
	if len(reference) == 0 || len(reference) > maxReference {
		return fmt.Errorf("the Reference is %d characters; it must be 1 to %d", len(reference), maxReference)
	}
	if i := strings.IndexFunc(reference, func(r rune) bool { return r <= ' ' || r > '~' }); i >= 0 {
		quoted := excerpt.Quote(reference)
		return fmt.Errorf("a Reference is visible ASCII without spaces, and character %d of %s is not", i+1, quoted)
	}
	return nil
}

const maxOrderKey = 255

// CheckOrderKey says what is wrong with the key of a line, if anything.
func CheckOrderKey(key string) error {
	if len(key) == 0 || len(key) > maxOrderKey {
		return fmt.Errorf("the Order-Key is %d bytes; it must be 1 to %d", len(key), maxOrderKey)
	}
	if !utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl) {
		return fmt.Errorf("an Order-Key is one line of UTF-8 text, and %s is not", excerpt.Quote(key))
	}
	return nil
}

// NewToken asks for a new session.
const NewToken = "new"

var tokenText = regexp.MustCompile(`^(?:[vV] *= *)?("?)([!#-~]{1,512})("?)$`)

// ParseToken reads a Token header, and returns [NewToken] or the session's name.
// It forgives a missing v= or quotes, which shells and people drop.
func ParseToken(header string) (token string, ok bool) {
	m := tokenText.FindStringSubmatch(header)
	switch {
	case m == nil || m[1] != m[3]:
		return "", false
	case strings.EqualFold(m[2], NewToken):
		return NewToken, true
	}
	return m[2], true
}

// FormatToken writes a Token header.
func FormatToken(token string) string {
	if token == NewToken {
		return token
	}
	return `v="` + token + `"`
}

// Digest is a short name for some texts, made of letters and digits.
func Digest(texts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", texts))
	return base32.StdEncoding.EncodeToString(sum[:15])
}

// MessageID makes a NOTIFY's Webhook-Id. A signature covers the id and the body
// and no other header, so the id vouches for the Reference and the Call-State.
func MessageID(unique, reference, state string) string {
	sum := sha256.Sum256([]byte(reference + " " + state))
	return fmt.Sprintf("msg_%s_%x", unique, sum[:16])
}

// Vouches reports whether a Webhook-Id was made for a Reference and a Call-State,
// and returns its unique part, which the 202 gave as Notify-Id.
func Vouches(id, reference, state string) (unique string, ok bool) {
	unique, _, _ = strings.Cut(strings.TrimPrefix(id, "msg_"), "_")
	return unique, id == MessageID(unique, reference, state)
}
