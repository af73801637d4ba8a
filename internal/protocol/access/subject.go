package access

import (
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
)

// Subject is a certificate's subject, with its attributes sorted, since tools
// disagree on their order.
type Subject string

// attributeNames are by object identifier.
var attributeNames = map[string]string{
	"2.5.4.3": "CN", "2.5.4.5": "SERIALNUMBER", "2.5.4.6": "C", "2.5.4.7": "L", "2.5.4.8": "ST", "2.5.4.9": "STREET",
	"2.5.4.10": "O", "2.5.4.11": "OU", "2.5.4.17": "POSTALCODE", "1.2.840.113549.1.9.1": "EMAILADDRESS",
	"0.9.2342.19200300.100.1.1": "UID", "0.9.2342.19200300.100.1.25": "DC",
}

func subjectOf(attributes ...string) Subject {
	slices.Sort(attributes)
	return Subject(fmt.Sprintf("%q", attributes))
}

// subjectsOf returns the whole of a name, and then its common name alone.
func subjectsOf(name pkix.Name) []Subject {
	var attributes []string
	for _, attribute := range name.Names {
		id := attribute.Type.String()
		if known, ok := attributeNames[id]; ok {
			id = known
		}
		attributes = append(attributes, fmt.Sprint(id, "=", attribute.Value))
	}
	return []Subject{subjectOf(attributes...), subjectOf("CN=" + name.CommonName)}
}

// Both attribute patterns capture a name, a quoted value and an unquoted one.
var (
	commaAttribute = regexp.MustCompile(`^\s*([\w.]+)\s*=\s*(?:"((?:\\.|[^\\"])*)"|((?:\\.|[^\\,])*?))\s*(?:,|$)`)
	slashAttribute = regexp.MustCompile(`^([\w.]+)=()((?:\\.|[^\\/])*)(?:/|$)`)
	escaped        = regexp.MustCompile(`\\(x?[0-9A-Fa-f]{2}|.)`)
)

// ParseSubject reads a subject as openssl takes or prints it: "CN=billing, O=Acme"
// or "/O=Acme/CN=billing". A common name alone, with or without CN=, matches any
// subject that has it.
func ParseSubject(text string) (Subject, error) {
	rest := strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(text), "subject="))
	if !strings.Contains(rest, "=") {
		rest = "CN=" + rest
	}
	attribute := commaAttribute
	if slashed, ok := strings.CutPrefix(rest, "/"); ok {
		attribute = slashAttribute
		rest = slashed
	}
	var attributes []string
	for attributes == nil || rest != "" {
		m := attribute.FindStringSubmatch(rest)
		if m == nil || m[2]+m[3] == "" {
			return "", fmt.Errorf(`%s is not a subject such as "CN=billing, O=Acme"`, excerpt.Quote(text))
		}
		name := strings.ToUpper(m[1])
		value := escaped.ReplaceAllStringFunc(m[2]+m[3], unescape)
		attributes = append(attributes, name+"="+value)
		rest = rest[len(m[0]):]
	}
	return subjectOf(attributes...), nil
}

// unescape reads a backslash and what follows: a byte in hexadecimal, as openssl
// prints all but ASCII, or a character.
func unescape(escape string) string {
	if b, err := hex.DecodeString(strings.TrimPrefix(escape[1:], "x")); err == nil && len(b) == 1 {
		return string(b)
	}
	return escape[1:]
}
