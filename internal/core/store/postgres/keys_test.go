//go:build unix

package postgres

import (
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/storetest"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

func TestConformanceWithEncryption(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off")
	storetest.RunEncrypted(t, func(t *testing.T, keys *keyring.Ring) store.Place {
		d := place(t, server.Database(t), time.Minute)
		d.EncryptWith(keys)
		return d
	})
}
