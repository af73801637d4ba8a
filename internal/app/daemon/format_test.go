//go:build unix

package daemon_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/testkit/pgtest"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func fixture(t *testing.T, name string) string {
	content, err := os.ReadFile(filepath.Join("testdata", name))
	if err == nil && strings.HasSuffix(name, ".gz") {
		var unzipped io.Reader
		if unzipped, err = gzip.NewReader(strings.NewReader(string(content))); err == nil {
			content, err = io.ReadAll(unzipped)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// The fixtures are each store as a daemon left it at kill -9, and a backup from
// just before. They must never be made again: a new format adds its own.
func TestEveryFormatKeepsOpening(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(t *testing.T, data string) (settings string){
		"bbolt 1": func(t *testing.T, data string) string {
			rpctest.WriteFile(t, filepath.Join(data, "calls.db"), fixture(t, "format1.db.gz"))
			rpctest.WriteFile(t, filepath.Join(data, "calls.journal"), fixture(t, "format1.journal.gz"))
			return ""
		},
		"PostgreSQL 1": func(t *testing.T, _ string) string {
			url := pgtest.Start(t, "fsync=off").Database(t)
			pgtest.Exec(t, url, fixture(t, "format1.sql"))
			return fmt.Sprintf("store = %q\nlease = '2s'", url)
		},
		"backup 1": func(t *testing.T, data string) string {
			if _, _, err := upkeep.Restore(t.Context(), strings.NewReader(fixture(t, "format1.backup")), bolt.Dir(data), true); err != nil {
				t.Fatal(err)
			}
			return ""
		},
	} {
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
