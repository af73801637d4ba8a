package webhook

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

// Secrets sign callbacks.
type Secrets struct {
	// ByClient has those of the clients that have their own, and Shared is for the rest.
	ByClient map[string][]string
	Shared   []string
	// Root is the store's secret. Each client that is given no secret has one made from it.
	Root []byte
}

// Of returns a client's secrets, and whether the gateway made them.
func (s Secrets) Of(client string) (secrets []string, made bool) {
	switch {
	case len(s.ByClient[client]) > 0:
		return s.ByClient[client], false
	case len(s.Shared) > 0:
		return s.Shared, false
	}
	mac := hmac.New(sha256.New, s.Root)
	mac.Write([]byte("notify\x00" + client))
	return []string{formatSecret(mac.Sum(nil))}, true
}

func formatSecret(key []byte) string { return "whsec_" + base64.StdEncoding.EncodeToString(key) }

// NewSecret makes a secret to sign with.
func NewSecret() string {
	key := make([]byte, 32)
	rand.Read(key)
	return formatSecret(key)
}

// signatureOf is the library's Sign, which would make two copies of the body.
func signatureOf(secret, id string, at time.Time, body []byte) (string, error) {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	if err != nil || len(key) == 0 {
		return "", CheckSecret(secret)
	}
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%d.", id, at.Unix())
	mac.Write(body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil)), nil
}

// CheckSecret says whether a secret can sign. The error does not quote it.
func CheckSecret(secret string) error {
	if _, err := webhooks.NewWebhook(secret); err != nil {
		return errors.New("a signing secret is whsec_ and then base64, as srgpd keygen --notify prints it")
	}
	return nil
}
