package config

import (
	"regexp"

	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// Encryption is the [encryption] table.
type Encryption struct {
	Keys []string `toml:"keys"`
	// Ring is made from Keys, and is nil if there are none.
	Ring *keyring.Ring
}

var looksLikePath = regexp.MustCompile(`^([/~.$]|[A-Za-z]:[\\/])|^[^:]*\.\w{1,4}$`)

func (l *loader) checkEncryption() {
	const key = "encryption.keys"
	e := &l.config.Encryption
	if len(e.Keys) == 0 && l.originOf(key) != "" {
		l.problem(key, "%s has no key: make one with srgpd keygen --encryption, or leave out [encryption]", key)
	}
	problems := len(l.problems)
	for i, setting := range e.Keys {
		// A path is long enough to pass for a key, and is no secret.
		if looksLikePath.MatchString(setting) {
			l.problem(key, `%s: key %d looks like a path: `+
				`write "file:PATH" for a file's content, or "plain:KEY" for a key`, key, i+1)
		}
	}
	secrets := l.secrets(key, e.Keys)
	if len(l.problems) > problems {
		return
	}
	var err error
	e.Ring, err = keyring.Parse(secrets)
	if err != nil {
		l.problem(key, "%s: %v", key, err)
	}
}
