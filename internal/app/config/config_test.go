package config

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/srgpd/srgpd/internal/protocol/access"
)

const sample = `# A gateway.
listen = "127.0.0.1:9000"
data = "store"
wait = "5s"

[limits]
request = "1 MiB"

[[endpoint]]
path = "/a"
backend = "xmlrpc+http://user:secret@127.0.0.1:1/RPC2"
idempotent = ["get*"]

[endpoint.aliases]
"d.get_name" = "d.get-name"

[[endpoint]]
path = "/b"
backend = "xmlrpc+https://127.0.0.1/RPC2"
wait = "0"
`

func load(t testing.TB, dir, text string, sources Sources, env map[string]string) (*Config, error) {
	sources.File, sources.Getenv = filepath.Join(dir, "srgpd.toml"), func(name string) string { return env[name] }
	if err := os.WriteFile(sources.File, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(sources)
}

func TestFile(t *testing.T) {
	dir := t.TempDir()
	c, err := load(t, dir, sample, Sources{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	a, b := c.Endpoints[0], c.Endpoints[1]
	got := []any{c.Data, int(c.Limits.Request), c.Limits.Depth, a.Wait, b.Wait, b.Concurrency, a.Aliases}
	want := []any{filepath.Join(dir, "store"), 1 << 20, 256, 5 * time.Second, time.Duration(0), 64, map[string]string{"d.get_name": "d.get-name"}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	for name, text := range map[string]string{
		"byte order mark": "\uFEFF" + sample,
		"CRLF":            strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":          wide,
		"as people type": strings.NewReplacer(`"127.0.0.1:9000"`, "9000", `"/a"`, `"a/"`, `["get*"]`, `"get*"`, `"d.get_name"`, "d.get_name",
			`"1 MiB"`, "1048576", `"5s"`, `"5 seconds"`, `"0"`, "0").Replace(sample),
	} {
		if again, err := load(t, dir, text, Sources{}, nil); err != nil || !reflect.DeepEqual(again, c) {
			t.Errorf("%s: got %+v, %v", name, again, err)
		}
	}
}

func TestTheDefaultStoreIsBesideTheFile(t *testing.T) {
	dir := t.TempDir()
	if c, err := load(t, dir, "demo = true", Sources{}, nil); err != nil || c.Data != filepath.Join(dir, "srgpd-data") {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestFlagsBeatVariablesWhichBeatTheFile(t *testing.T) {
	c, err := load(t, t.TempDir(), sample, Sources{
		Flags:     map[string]Flag{"wait": {"--wait", "7s"}, "demo": {"--demo", "true"}},
		Endpoints: []string{"/a=xmlrpc+http://flag/"},
	}, map[string]string{
		"SRGPD_WAIT": "6s", "SRGPD_DATA": "here", "SRGPD_LOG_LEVEL": "WARNING", "SRGPD_HOSTS": "a.example, https://b.example:8/",
		"SRGPD_ENDPOINT": "/a=xmlrpc+http://variable/, /c=xmlrpc+http://variable/?a=1,2",
	})
	if err != nil {
		t.Fatal(err)
	}
	got := []any{c.Listen, c.Data, c.Log.Level, c.Hosts, c.Endpoints[0].Wait, c.Endpoints[0].Idempotent}
	want := []any{"127.0.0.1:9000", "here", slog.LevelWarn, []string{"a.example", "b.example"}, 7 * time.Second, []string{"get*"}}
	for _, e := range c.Endpoints {
		got = append(got, e.Path+"="+e.Backend)
	}
	want = append(want, "/a=xmlrpc+http://flag/", "/b=xmlrpc+https://127.0.0.1/RPC2", "/c=xmlrpc+http://variable/?a=1,2", "/demo=demo:")
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

func TestProblemsNameTheirLine(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`wait = "0"`, `concurency = 3`, `srgpd.toml:20: unknown key "endpoint.concurency"; the nearest known key is "concurrency"`},
		{`[limits]`, `[limit]`, `srgpd.toml:6: unknown key "limit"; the nearest known key is "limits"`},
		{`[[endpoint]]` + "\npath = \"/b\"", `[[endpoints]]`, `:17: unknown key "endpoints"; the nearest known key is "endpoint"`},
		{`wait = "0"`, `retention = "1h"`, `:20: unknown key "endpoint.retention"; it belongs at the top of the file`},
		{`wait = "5s"`, `depth = 3`, `:4: unknown key "depth"; it belongs in the "limits" table`},
		{`wait = "5s"`, "log = { lvl = 'warn' }\nwiat = 1", "the nearest known key is \"level\"\n"},
		{`wait = "0"`, "[endpoint.method]\n[endpoint.method]", `needs two brackets`},
		{`wait = "5s"`, `wait = 5s`, `srgpd.toml:4:9: `},
		{`wait = "5s"`, `wait = “5s”`, `use straight quotes`},
		{`wait = "5s"`, `wait = 5`, `:4: wait: "5" is not a duration`},
		{`wait = "5s"`, `wait = "1h"`, `:4: wait must be at most 5m`},
		{`wait = "5s"`, `retention = "40d"`, `:4: remember (30d) must be at least retention (40d)`},
		{`wait = "5s"`, `log = 3`, `:4: log must be a table`},
		{`"store"`, `"C:\data"`, `single quotes`},
		{`"127.0.0.1:9000"`, `":9000"`, `:2: :9000 is open to other machines`},
		{`"127.0.0.1:9000"`, `"localhost"`, `:2: listen is an address and a port`},
		{`wait = "0"`, `concurrency = 0`, `:20: endpoint.concurrency must be from 1 to`},
		{`wait = "0"`, `queue = 1.5`, `:20: endpoint.queue: "1.5" is not a whole number`},
		{`wait = "0"`, `retry_on = [200]`, `:20: endpoint.retry_on must be from 300 to 599`},
		{`wait = "0"`, `timezone = "Paris"`, `:20: "Paris" is not a time zone`},
		{`wait = "0"`, `moved_to = "/b/"`, `:20: moved_to is a URL`},
		{`"/b"`, `"/a/"`, `:18: two endpoints have the path /a`},
		{`"/b"`, `"/a/calls"`, `:18: the path /a/calls clashes`},
		{`"/b"`, `"/_/b"`, `:18: the path /_/b is taken`},
		{`"/b"`, `"/b c"`, `:18: the path "/b c" must be`},
		{`path = "/b"`, ``, `:17: an endpoint needs a path`},
		{`xmlrpc+http:`, `http:`, `:11: the backend of /a must say what it speaks: write xmlrpc+http://`},
		{`secret`, `secret/1`, `:11: the backend of /a is not a URL with a host`},
		{`wait = "0"`, `dialect = "wp"`, `:20: "wp" is not a dialect: those are aria2, dokuwiki, nzbget, odoo,`},
		{`wait = "0"`, `write.nil = "none"`, `:20: endpoint.write: nil is written as one of nil, false, apache, refuse, not "none"`},
		{`wait = "0"`, `write.null = "false"`, `:20: endpoint.write: "null" is not one of`},
		{`wait = "0"`, `dedupe = "30s"`, `it belongs in the "endpoint.method" table`},
		{`wait = "0"`, `method = { name = "a" }`, `:20: an [[endpoint.method]] needs dedupe or reference_from`},
		{`wait = "0"`, `method = { name = "a", dedupe = "2d" }`, `:20: dedupe (2d) must be at most retention`},
		{`wait = "0"`, "[[endpoint.method]]\nname = 'a'\nreference_from = 'order'", `:22: endpoint.method.reference_from: "order" is not a path`},
		{`wait = "0"`, `method = { name = "a", dedupe = "1s", retry_faults = 2 }`, `:20: endpoint.method.retry_faults is true, false, or a list`},
		{`wait = "0"`, `method = { name = "a", dedupe = "1s", retry_faults = ["two"] }`, `:20: endpoint.method.retry_faults: "two" is not a whole`},
		{`wait = "0"`, `refuse_on = [200]`, `:20: endpoint.refuse_on must be from 300 to 599`},
		{`wait = "0"`, "refuse_on = 503\nretry_on = 503", `:20: 503 is in both retry_on and refuse_on`},
		{`wait = "0"`, `pass_query = "sometimes"`, `:20: endpoint.pass_query: "sometimes" is not true or false`},
		{`wait = "0"`, `pass_headers = "content-length"`, `:20: endpoint.pass_headers: the gateway handles Content-Length itself`},
		{`wait = "0"`, `pass_headers = "authorization"`, `:20: Authorization is passed by credentials.pass_through`},
		{`wait = "0"`, `pass_headers = "X-A, X-B"`, `:20: endpoint.pass_headers: "X-A, X-B" is not a header's name`},
		{`wait = "0"`, "pass_headers = 'x-key'\nheaders.X-Key = 'secret'", `:20: X-Key is in both`},
		{`wait = "0"`, `headers.X-Key = "secret\nHost: elsewhere"`, `:20: the header X-Key must be one line`},
		{`wait = "0"`, `headers.X-Key = "env:UNSET"`, `:20: endpoint.headers.X-Key: the variable UNSET is not set`},
		{`wait = "0"`, `credentials.check = "me"`, `:20: credentials.check tries callers' own credentials, so it needs pass_through`},
		{`wait = "0"`, `credentials.check_params = [1]`, `:20: check_params needs a method`},
		{`wait = "0"`, `via_proxy = "socks5://user:secret@proxy.example"`, `:20: via_proxy is the URL of an HTTP proxy`},
		{`wait = "0"`, `deny = "a, b"`, `:20: endpoint.deny is a list of methods`},
		{`wait = "0"`, `credentials = { bearer = "secret", pass_through = true }`, `:20: a backend's credentials are`},
		{`wait = "0"`, `credentials.password = "env:UNSET"`, `:20: endpoint.credentials.password: the variable UNSET is not set`},
		{`wait = "0"`, `credentials.ca = "srgpd.toml"`, `srgpd.toml holds no certificate`},
		{`wait = "5s"`, `notify.allow = "https://a.example/"`, `:4: notify.allow: "https://a.example/" is not public`},
		{`wait = "5s"`, `notify.give_up = 0`, `:4: notify.give_up must be more than 0`},
		{`wait = "5s"`, `tls.key = "key.pem"`, `:4: TLS needs the gateway's own certificate`},
		{`wait = "5s"`, `client = { name = "a" }`, `:4: the client a needs keys`},
		{`wait = "5s"`, `client = { name = "a", key = "secret" }`, `the nearest known key is "keys"`},
		{`wait = "5s"`, `client = { name = "a", keys = "" }`, `:4: client.keys has an entry that is empty`},
		{`wait = "5s"`, `client = { name = "a", keys = "sha256:secret" }`, `:4: client.keys: a hash is`},
		{`wait = "5s"`, `client = { name = "a", keys = "file:missing" }`, `missing: no such file`},
		{`wait = "5s"`, `client = { name = "a", subject = "CN=a" }`, `:4: a subject needs tls.client_ca`},
		{`wait = "5s"`, `client = { name = "a", keys = "k", rate = "fast" }`, `:4: client.rate: "fast" is not a rate`},
		{`wait = "5s"`, `client = { name = "a", keys = "k", deny_endpoints = "/c" }`, `no endpoint has the path "/c"`},
		{`wait = "5s"`, `client = [{ name = "a", keys = "secret" }, { name = "b", keys = "secret" }]`, `:4: a and b have the same key`},
		{`xmlrpc+http://`, ``, `:11: the backend of /a must start with`},
	} {
		_, err := load(t, t.TempDir(), strings.Replace(sample, c.old, c.new, 1), Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s:\n got %v\nwant %s", c.new, err, c.want)
		}
	}
}

func TestProblemsNameTheirFlagOrVariable(t *testing.T) {
	_, err := load(t, t.TempDir(), "", Sources{
		Flags: map[string]Flag{"wait": {"--wait", "soon"}}, Endpoints: []string{"xmlrpc+http://u:secret@h/?a=1"},
	}, map[string]string{"SRGPD_LIMITS_DEPTH": "deep"})
	const want = `SRGPD_LIMITS_DEPTH: limits.depth: "deep" is not a whole number
--wait: wait: "soon" is not a duration such as "2s", "10m", "24h" or "30d"
--endpoint: write /PATH=BACKEND, such as /supervisor=xmlrpc+http://127.0.0.1:9001/RPC2`
	if err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}

func TestABadSigningSecretIsNotQuoted(t *testing.T) {
	_, err := load(t, t.TempDir(), "notify.secret = 'hunter2!'\n"+sample, Sources{}, nil)
	if err == nil || !strings.Contains(err.Error(), ":1: notify.secret: a signing secret is whsec_") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestKeysFromEverywhere(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "keys"), []byte("\uFEFF# old\r\nsaved\r\n\r\n"+access.Hash("hashed too").String()+"\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	text := strings.Replace(sample, "127.0.0.1:9000", ":9000", 1) +
		`[[client]]
name = "a"
keys = ["#plain", "env:KEY", "file:keys", "` + access.Hash("hashed").String() + `"]`
	c, err := load(t, dir, text, Sources{}, map[string]string{"KEY": "variable\n"})
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"#plain", "variable", "saved", "hashed", "hashed too"} {
		if c.Directory.Keys[access.Hash(key)].Name != "a" || len(c.Directory.Keys) != 5 {
			t.Errorf("%q is not among %v", key, c.Directory.Keys)
		}
	}
	if !reflect.DeepEqual(c.Notify.Allow, []string{"public"}) {
		t.Errorf("listening beyond loopback, callbacks may go to %v", c.Notify.Allow)
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("endpoint = [{path = '/a', aliases = {a.b = 'c'}}]\n[log]\nlevel = 1"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if bytes.Contains(text, []byte("file:")) || bytes.Contains(text, []byte("tls")) || bytes.Contains(text, []byte("credentials")) {
			return // it could name any file
		}
		l := &loader{origins: map[string]string{}, getenv: func(string) string { return "" }}
		l.config.setDefaults()
		l.readFile("f", text)
		for _, problem := range l.problems {
			if !strings.HasPrefix(problem.Error(), "f:") {
				t.Fatalf("a problem without a place: %v", problem)
			}
		}
		l.check()
	})
}
