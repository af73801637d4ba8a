//go:build unix

package postgres

import (
	"fmt"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/storetest"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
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

func TestQueueTakesNoHeap(t *testing.T) {
	server := pgtest.Start(t, "fsync=off")
	storetest.QueueTakesNoHeap(t, place(t, server.Database(t), time.Minute))
}

func TestDamage(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t, "fsync=off")
	database := func(t *testing.T) store.Place { return place(t, server.Database(t), time.Minute) }
	overwrite := func(t *testing.T, place store.Place, old, next string) {
		replaced := func(column string) string {
			return fmt.Sprintf("%s = decode(replace(encode(%[1]s, 'hex'), '%x', '%x'), 'hex')", column, old, next)
		}
		pgtest.Exec(t, place.(*Database).config.ConnString(), fmt.Sprintf("UPDATE srgpd_calls SET %s, %s, %s; UPDATE srgpd_kept SET %s",
			replaced("record"), replaced("request"), replaced("result"), replaced("body")))
	}
	storetest.RunDamage(t, database, overwrite)
	storetest.DamagedOrphan(t, database, overwrite)
}
