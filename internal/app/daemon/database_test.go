//go:build unix

package daemon_test

import (
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

func newDatabase(t *testing.T) string { return pgtest.URL(pgtest.Start(t, "fsync=off")) }
