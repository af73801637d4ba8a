package config

import (
	"regexp"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/postgres"
)

const (
	defaultLease = 10 * time.Second
	// mostInDatabase is well within the gigabyte that PostgreSQL allows a value.
	mostInDatabase units.Size = 512 << 20
)

// likeDatabase matches what is more likely a database, mistyped, than a directory.
var likeDatabase = regexp.MustCompile(`(?i)^\s*postgres(ql)?(:|//)|://|^\w+=|@.*:\d+/`)

// ParsePlace reads a data directory's path, or a database as the setting store has it.
func ParsePlace(text string, keys *keyring.Ring, getenv func(string) string) (store.Place, error) {
	l := &loader{getenv: getenv}
	url := strings.TrimSpace(l.secret("store", text))
	switch {
	case l.problems != nil:
		return nil, l.problems[0]
	case url == strings.TrimSpace(text) && !likeDatabase.MatchString(text):
		return bolt.Dir{Path: expandHome(text), Keys: keys}, nil
	}
	database, err := postgres.Parse(url, defaultLease)
	if err != nil {
		return nil, err
	}
	database.EncryptWith(keys)
	return database, nil
}

func (l *loader) checkStore() {
	c := &l.config
	if c.Lease < time.Second || c.Lease > time.Hour {
		l.problem("lease", "lease must be from 1s to 1h, not %v", readable(c.Lease))
	}
	l.checkEncryption()
	c.Place = bolt.Dir{Path: c.Data, Keys: c.Encryption.Ring}
	if c.Store == "" {
		if c.Data == "" || likeDatabase.MatchString(c.Data) || strings.Contains(c.Data, "/postgres:/") {
			l.problem("data", "data must name a directory; a database goes in store")
		}
		return
	}
	if l.origins["data"] == "--data" {
		l.problem("store", `a database is set here, so --data would not be used: leave it out, or add --store ""`)
	}
	problems := len(l.problems)
	c.Store = strings.TrimSpace(l.secret("store", c.Store))
	if len(l.problems) > problems {
		return
	}
	database, err := postgres.Parse(c.Store, c.Lease)
	c.Place = database
	if err != nil {
		l.problem("store", "the database: %v", err)
	} else {
		database.EncryptWith(c.Encryption.Ring)
	}
	for key, size := range map[string]units.Size{"limits.request": c.Limits.Request, "limits.reply": c.Limits.Reply} {
		if size > mostInDatabase {
			l.problem(key, "with PostgreSQL, %s must be at most %v", key, mostInDatabase)
		}
	}
}
