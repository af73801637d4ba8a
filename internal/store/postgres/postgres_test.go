//go:build unix

package postgres

import (
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/pgtest"
	"github.com/srgpd/srgpd/internal/store"
	"github.com/srgpd/srgpd/internal/store/storetest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func place(t testing.TB, url string, lease time.Duration) *Database {
	d, err := Parse(url, lease)
	must(t, err)
	return d
}

func TestConformance(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off")
	storetest.Run(t, func(t *testing.T) store.Place { return place(t, server.Database(t), time.Minute) })
}
