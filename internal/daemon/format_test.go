package daemon_test

import (
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/srgpd/srgpd/internal/rpctest"
)

// The file is a store as a daemon left it at kill -9. It must never be made again.
func TestAStoreOfFormat1KeepsOpening(t *testing.T) {
	t.Parallel()
	file, err := os.Open("testdata/format1.db.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	content, _ := io.ReadAll(unzipped)
	g := &gateway{T: t, backend: rpctest.NewBackend(t), dir: t.TempDir(), top: "retention = '36500d'\nremember = '36500d'"}
	rpctest.WriteFile(t, filepath.Join(g.dir, "data", "calls.db"), string(content))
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
}
