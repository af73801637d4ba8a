package daemon_test

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/daemon"
	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

var (
	onPostgres = flag.Bool("postgres", false, "keep each gateway's calls in a PostgreSQL of its own")
	encrypted  = flag.Bool("encrypted", false, "encrypt each gateway's store")
)

// gateway is a whole daemon in this process, with /demo and, at /b, a test backend.
type gateway struct {
	*testing.T
	backend *rpctest.Backend
	dir     string
	top     string
	storage func() string
	level   string
	url     string
	log     syncBuffer
	stop    func()
	signals chan os.Signal
	clocks  clock.System
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// start takes settings for the top of the file, and for the end, inside /b's table.
func start(t *testing.T, top, end string) *gateway {
	t.Parallel()
	g := newGateway(t, top)
	g.serve(end)
	return g
}

// newGateway does not serve yet.
func newGateway(t *testing.T, top string) *gateway {
	g := &gateway{T: t, backend: rpctest.NewBackend(t), dir: t.TempDir(), top: top, level: "debug", stop: func() {}}
	g.storage = sync.OnceValue(g.storageByFlags)
	t.Cleanup(g.end)
	return g
}

func (g *gateway) end() {
	g.backend.Release()
	g.stop()
}

// storageByFlags returns settings for a gateway whose test has brought no store of its own.
func (g *gateway) storageByFlags() (settings string) {
	if _, err := os.Stat(filepath.Join(g.dir, "data")); err == nil || strings.Contains(g.top, "store =") {
		return ""
	}
	if *onPostgres {
		settings += "store = '" + newDatabase(g.T) + "'\n"
		g.Cleanup(g.end) // before the database stops
	}
	if *encrypted {
		settings += "encryption.keys = ['" + rand.Text() + rand.Text() + "']\n"
	}
	return settings
}

// restart keeps the settings at the top of the file.
func (g *gateway) restart(end string) {
	g.stop()
	g.serve(end)
}

// reload returns once the daemon has dealt with the new settings, however it did.
func (g *gateway) reload(end string) {
	g.write(end)
	dealtWith := func() int {
		return strings.Count(g.log.String(), "action=reload") + strings.Count(g.log.String(), "not reloaded")
	}
	before := dealtWith()
	g.signals <- syscall.SIGHUP
	rpctest.Eventually(g, "it reloads", func() bool { return dealtWith() > before })
}

func (g *gateway) write(end string) string {
	file := filepath.Join(g.dir, "srgpd.toml")
	text := "listen = 0\ndata = 'data'\ndemo = true\nwait = '1m'\ndrain = '1s'\nlog.level = '" + g.level + "'\n" +
		g.storage() + g.top + "\n[[endpoint]]\npath = '/b'\nbackend = '" + strings.Replace(g.backend.URL(), "//", "//user:pass%40word@", 1) + "'\n" + end
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		g.Fatal(err)
	}
	return file
}

func (g *gateway) serve(end string) {
	sources := config.Sources{File: g.write(end), Getenv: func(string) string { return "" }}
	greeting, out := io.Pipe()
	signals, stopped := make(chan os.Signal), make(chan error, 1)
	g.signals = signals
	go func() {
		err := daemon.Serve(func() (*config.Config, error) {
			c, err := config.Load(sources)
			if err == nil {
				c.Clocks = g.clocks
			}
			return c, err
		}, signals, out, &g.log)
		out.CloseWithError(err)
		stopped <- err
	}()
	line, err := bufio.NewReader(greeting).ReadString('\n')
	if err != nil {
		g.Fatal(err)
	}
	go func() { _, _ = io.Copy(io.Discard, greeting) }() // the daemon would wait for ever to list many endpoints
	_, g.url, _ = strings.Cut(strings.TrimSpace(line), "listening on ")
	g.stop = sync.OnceFunc(func() {
		signals <- os.Interrupt
		if err := <-stopped; err != nil {
			g.Error(err)
		}
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checked is an answer that knows its test.
type checked struct {
	rpctest.Answer
	t *testing.T
}

func (c checked) is(status int, texts ...string) rpctest.Answer {
	c.t.Helper()
	return c.Expect(c.t, status, texts...)
}

func (g *gateway) do(verb, path, body string, headers ...string) checked {
	g.Helper()
	return checked{rpctest.Do(g, verb, g.url+path, body, headers...), g.T}
}

func (g *gateway) post(body string, headers ...string) checked {
	g.Helper()
	return g.do("POST", "/b", body, headers...)
}

func (g *gateway) poll(reference string, headers ...string) checked {
	g.Helper()
	return g.do("POLL", "/b", "", append(headers, "Reference: "+reference)...)
}

func (g *gateway) expectRuns(name string, want int) {
	g.Helper()
	if got := len(g.backend.RunsOf(name)); got != want {
		g.Errorf("%s ran %d times, want %d", name, got, want)
	}
}

var call = rpctest.Call

func xmlrpcCall(method string, values ...string) string {
	params := ""
	for _, value := range values {
		params += "<param><value>" + value + "</value></param>"
	}
	return "<methodCall><methodName>" + method + "</methodName><params>" + params + "</params></methodCall>"
}

func xmlrpcReply(value string) string {
	return "<methodResponse><params><param><value>" + value + "</value></param></params></methodResponse>"
}
