//go:build unix

package daemon_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/postgres"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// fixture reads a file of a format, by its extension.
func fixture(t *testing.T, format int, extension string) string {
	content, err := os.ReadFile(filepath.Join("testdata", fmt.Sprintf("format%d.%s", format, extension)))
	must(t, err)
	if !strings.HasSuffix(extension, ".gz") {
		return string(content)
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(content))
	must(t, err)
	content, err = io.ReadAll(unzipped)
	must(t, err)
	return string(content)
}

func boltFixture(t *testing.T, format int, data string) bolt.Dir {
	rpctest.WriteFile(t, filepath.Join(data, "calls.db"), fixture(t, format, "db.gz"))
	rpctest.WriteFile(t, filepath.Join(data, "calls.journal"), fixture(t, format, "journal.gz"))
	return bolt.Dir{Path: data}
}

func postgresFixture(t *testing.T, format int) (url string) {
	url = pgtest.Start(t, "fsync=off").Database(t)
	pgtest.Exec(t, url, fixture(t, format, "sql"))
	return url
}

// The fixtures are each store as a daemon left it at kill -9, and a backup from
// just before. They must never be made again: a new format adds its own.
func TestEveryFormatKeepsOpening(t *testing.T) {
	t.Parallel()
	fixtures := map[string]func(t *testing.T, data string) (settings string){}
	for _, format := range []int{1, 2} {
		fixtures[fmt.Sprint("bbolt ", format)] = func(t *testing.T, data string) string {
			boltFixture(t, format, data)
			return ""
		}
		fixtures[fmt.Sprint("PostgreSQL ", format)] = func(t *testing.T, _ string) string {
			return fmt.Sprintf("store = %q\nlease = '2s'", postgresFixture(t, format))
		}
		fixtures[fmt.Sprint("backup ", format)] = func(t *testing.T, data string) string {
			_, _, err := upkeep.Restore(t.Context(), strings.NewReader(fixture(t, format, "backup")), bolt.Dir{Path: data}, true)
			must(t, err)
			return ""
		}
	}
	for name, prepare := range fixtures {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGateway(t, "")
			g.top = "retention = '36500d'\nremember = '36500d'\n" + prepare(t, filepath.Join(g.dir, "data"))
			g.serve("")
			defer g.stop()

			const value = `{"a":[1,2.0,"é",{"$date":"2024-03-01T08:00:00Z"},{"$binary":"AAEC"},null]}`
			g.do("POST", "/demo", `{"method":"demo.echo","params":[`+value+`]}`, "Reference: json").is(200, value)
			g.do("POST", "/demo", call("demo.echo", 1), "Reference: json").is(400)
			g.do("POLL", "/demo", "", "Reference: xmlrpc").is(200, "<methodResponse>", "<int>1</int>")
			g.do("POST", "/demo", call("demo.sleep", 600), "Reference: running").is(200, "Call-State: unknown")
			g.do("GET", "/demo/calls/settled", "").is(200, `{"response":7}`, `"note":"checked"`)
			g.do("GET", "/demo/calls/?attention", "").is(200, `"running"`, "!settled")
			g.poll("queued", "Wait: 60").is(200, "Call-State: done")
			g.expectRuns("queued", 1)

			changes := link("changes", g.do("GET", "/demo/calls/", "").Header["Link"]...)
			g.do("POST", "/demo", call("demo.counter"), "Reference: new").is(200)
			g.do("GET", changes, "").is(200, `"new"`)
		})
	}
}

func exported(t *testing.T, place store.Place) (items []store.Item) {
	t.Helper()
	must(t, place.Export(t.Context(), func(contents store.Contents) error {
		return contents.InChunks(func(chunk []store.Item) error {
			items = append(items, chunk...)
			return nil
		})
	}))
	return items
}

func fileIn(t *testing.T, dir bolt.Dir, name string) string {
	content, err := os.ReadFile(filepath.Join(dir.Path, name))
	must(t, err)
	return string(content)
}

// boltFormats returns a file's stamp, and counts its records, sessions and documents that are of format 1.
func boltFormats(t *testing.T, dir bolt.Dir) (stamp string, unmarked int) {
	db, err := bbolt.Open(filepath.Join(dir.Path, "calls.db"), 0o600, &bbolt.Options{ReadOnly: true})
	must(t, err)
	defer db.Close()
	must(t, db.View(func(tx *bbolt.Tx) error {
		stamp = string(tx.Bucket([]byte("meta")).Get([]byte("version")))
		for name, markerAt := range map[string]int{"calls": 0, "sessions": 0, "documents": 8} {
			c := tx.Bucket([]byte(name)).Cursor()
			for key, value := c.First(); key != nil; key, value = c.Next() {
				if value[markerAt] < 0xf8 {
					unmarked++
				}
			}
		}
		return nil
	}))
	return stamp, unmarked
}

func TestUpgradingBbolt(t *testing.T) {
	t.Parallel()
	dir := boltFixture(t, 1, t.TempDir())
	want := exported(t, dir)
	before := fileIn(t, dir, "calls.db")
	if before != fixture(t, 1, "db.gz") {
		t.Error("a backup changed the store")
	}
	s, err := dir.Open()
	must(t, err)
	after, journal := fileIn(t, dir, "calls.db"), fileIn(t, dir, "calls.journal")
	must(t, s.Close())

	// A commit writes its pages, and then one of the two meta pages at the start of the file.
	metaPages := 2 * int(binary.LittleEndian.Uint32([]byte(before[24:])))
	for name, c := range map[string]struct{ file, stamp string }{
		"a crash before the meta page": {before[:metaPages] + after[metaPages:], "1"},
		"a crash after it":             {after, "2"},
	} {
		image := bolt.Dir{Path: t.TempDir()}
		rpctest.WriteFile(t, filepath.Join(image.Path, "calls.db"), c.file)
		rpctest.WriteFile(t, filepath.Join(image.Path, "calls.journal"), journal)
		if stamp, _ := boltFormats(t, image); stamp != c.stamp || !reflect.DeepEqual(exported(t, image), want) {
			t.Errorf("%s leaves format %s, and %+v", name, stamp, exported(t, image))
		}
	}

	if _, unmarked := boltFormats(t, dir); unmarked != len(want) {
		t.Errorf("the start left %d of %d items as they were", unmarked, len(want))
	}
	_, _, err = dir.Compact(t.Context())
	must(t, err)
	if stamp, unmarked := boltFormats(t, dir); stamp != "2" || unmarked > 0 || !reflect.DeepEqual(exported(t, dir), want) {
		t.Errorf("a compaction leaves format %s, %d items of format 1, and %+v", stamp, unmarked, exported(t, dir))
	}

	// An answer of format 1 has a checksum now.
	answer := want[0].Call.Result.Body
	damaged := strings.ReplaceAll(fileIn(t, dir, "calls.db"), string(answer), strings.Repeat("9", len(answer)))
	rpctest.WriteFile(t, filepath.Join(dir.Path, "calls.db"), damaged)
	if _, err := upkeep.Backup(t.Context(), dir, io.Discard); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("with a changed answer: %v", err)
	}
}

func TestUpgradingPostgreSQL(t *testing.T) {
	t.Parallel()
	url := postgresFixture(t, 1)
	database, err := postgres.Parse(url, time.Minute)
	must(t, err)
	expect := func(when string, version, unmarked int) {
		t.Helper()
		pgtest.Exec(t, url, fmt.Sprintf(`DO $$ BEGIN ASSERT (SELECT version FROM srgpd_meta) = %d AND %d = (
			SELECT count(*) FROM (SELECT record FROM srgpd_calls UNION ALL SELECT body FROM srgpd_kept) v WHERE get_byte(record, 0) < 248
		), '%s'; END $$`, version, unmarked, when))
	}
	want := exported(t, database)
	expect("after a backup", 1, len(want))
	s, err := database.Open()
	must(t, err)
	must(t, s.Close())
	expect("after a start", 2, len(want))
	_, _, err = database.Compact(t.Context())
	must(t, err)
	expect("after a compaction", 2, 0)
	if got := exported(t, database); !reflect.DeepEqual(got, want) {
		t.Errorf("it holds %+v, and held %+v", got, want)
	}

	// An answer of format 1 has a checksum now.
	pgtest.Exec(t, url, `UPDATE srgpd_calls SET result = set_bit(result, 0, 1 - get_bit(result, 0)) WHERE reference = 'json'`)
	if _, err := upkeep.Backup(t.Context(), database, io.Discard); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("with a changed answer: %v", err)
	}
}
