//go:build published

package daemon_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// SARTRA_TEXT names the specification, which is not ours to keep.
func TestThePublishedRequest(t *testing.T) {
	text, err := os.ReadFile(os.Getenv("SARTRA_TEXT"))
	m := regexp.MustCompile(`(?s)POST /sartra .*?Content-Type: (.*?)\nMime-Version: 1.0\n\n(.*?--batch--\n)`).FindStringSubmatch(string(text))
	if m == nil {
		t.Fatalf("no request was found: %v", err)
	}
	g, fetches := jsonInbox(t)
	g.expectSixParts(fetches, strings.Join(strings.Fields(m[1]), " "), m[2], "<mailbox-inbox@example.org>")
}
