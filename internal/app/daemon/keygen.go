package daemon

import (
	"errors"
	"fmt"
	"io"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/protocol/access"
)

// Keygen writes a new key to out, alone, so that it can be sent to a file, and
// the settings that accept it to advice.
func Keygen(name string, out, advice io.Writer) error {
	if !config.IsClientName(name) {
		return errors.New("a client's name is up to 64 letters, digits and . _ @ -")
	}
	key := access.NewKey()
	if _, err := fmt.Fprintln(out, key); err != nil {
		return err
	}
	_, err := fmt.Fprintf(advice, `
# Give that key to the client, which sends it as "Authorization: Bearer KEY".
# The gateway's settings need only its hash:
[[client]]
name = %q
keys = [%q]
`, name, access.Hash(key))
	return err
}
