package httpconn

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/icholy/digest"

	"github.com/srgpd/srgpd/internal/core/call"
)

// digestSession turns Basic credentials, whether the settings' or a caller's, into
// Digest ones for a server that takes only those. It keeps the server's last good
// challenge, so that most calls are sent once.
type digestSession struct {
	latest atomic.Pointer[nonce]
}

// nonce is a challenge, and how many requests have answered it.
type nonce struct {
	challenge *digest.Challenge
	uses      atomic.Int64
}

func hasPassword(request *http.Request) bool {
	_, _, isBasic := request.BasicAuth()
	return isBasic
}

// authorize reports whether it has answered an earlier challenge in a request.
func (d *digestSession) authorize(request *http.Request, body []byte) bool {
	latest := d.latest.Load()
	return latest != nil && latest.answer(request, body)
}

// answer replaces a request's Basic credentials, and reports whether it had any.
func (n *nonce) answer(request *http.Request, body []byte) bool {
	user, password, isBasic := request.BasicAuth()
	if !isBasic {
		return false
	}
	credentials, err := digest.Digest(n.challenge, digest.Options{
		Method:   request.Method,
		URI:      request.URL.RequestURI(),
		GetBody:  func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil },
		Count:    int(n.uses.Add(1)),
		Username: user,
		Password: password,
	})
	if err != nil {
		return false
	}
	request.Header.Set("Authorization", credentials.String())
	return true
}

// answerChallenge sends a request again if a refusal asks for its password in another
// way than it was sent. Otherwise it returns the refusal.
func (s Server) answerChallenge(
	ctx context.Context, refusal Reply, retry *http.Request, body []byte, usedDigest bool,
) (Reply, error) {
	challenge, err := digest.FindChallenge(refusal.Header)
	if err != nil || offersBasic(refusal.Header) {
		if !usedDigest {
			return refusal, nil
		}
		s.digest.latest.Store(nil)
		return s.Do(ctx, retry, func() {})
	}

	// Others use this nonce only afterwards, since some servers want its uses in order.
	fresh := &nonce{challenge: challenge}
	if !fresh.answer(retry, body) {
		return refusal, nil
	}
	reply, err := s.Do(ctx, retry, func() {})
	if err == nil && reply.Status != http.StatusUnauthorized {
		s.digest.latest.Store(fresh)
	}
	return reply, err
}

var basicChallenge = regexp.MustCompile(`(?i)(^|,)\s*basic(\s|,|$)`)

func offersBasic(header http.Header) bool {
	return slices.ContainsFunc(header["Www-Authenticate"], basicChallenge.MatchString)
}

// DigestIsForAnotherPath reports whether a caller's own Digest credentials name another
// path than the server's. They cannot be made again without the password.
func (s Server) DigestIsForAnotherPath(fields call.Header) bool {
	credentials, err := digest.ParseCredentials(fields.Get("Authorization"))
	if err != nil {
		return false
	}
	path, _, _ := strings.Cut(credentials.URI, "?")
	return path != s.URL.EscapedPath()
}
