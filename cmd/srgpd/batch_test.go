//go:build unix

package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/app/cli"
	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func runBatch(t *testing.T, p *process, file string, out io.Writer) int {
	terminal := &cli.Terminal{In: strings.NewReader(file), Out: out, Err: out, Interruptible: func() (context.Context, context.CancelFunc) { return t.Context(), func() {} }}
	return cli.Main([]string{"batch", p.url, "-"}, terminal)
}

func TestTheManualsCurlFollowsALinkOnItsFirstRun(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/batch.md")
	m := regexp.MustCompile("(?s)```sh\n(.*?)```").FindStringSubmatch(string(page))
	if m == nil {
		t.Fatalf("the page has no commands: %v", err)
	}
	outside.Program(t, "curl")
	p := newProcess(t, "--demo").start()
	if got, err := output(t, "sh", "-c", strings.ReplaceAll(m[1], "http://127.0.0.1:8642", p.url)); !strings.Contains(got, "Content-Location: /demo/calls/order-1") || strings.Contains(got, "HTTP/1.1 4") {
		t.Errorf("%v\n%s", err, got)
	}
}

func TestABatchsPartsArePrintedAsTheyComeAndUnharmed(t *testing.T) {
	t.Parallel()
	released := make(chan struct{})
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			<-released
		}
		_, _ = io.WriteString(w, "\"caf\xe9\"")
	}))
	defer web.Close()
	p := newProcess(t, "--proxy", "/web="+web.URL).start()
	printed, out := io.Pipe()
	go func() {
		runBatch(t, p, "request = [{path = '/web/held'}, {path = '/web/quick'}]", out)
		out.Close()
	}()
	lines := bufio.NewReader(printed)
	first, _ := lines.ReadString('\n')
	close(released)
	if rest, _ := io.ReadAll(lines); first != `{"request":"2","uri":"/web/quick","status":200,"body_base64":"ImNhZuki"}`+"\n" || !strings.Contains(string(rest), `"/web/held","status":200`) {
		t.Errorf("%s%s", first, rest)
	}
}

func TestTheManualsBatchAgainstSupervisord(t *testing.T) {
	t.Parallel()
	address, _ := startSupervisor(t)
	page, err := os.ReadFile("../../docs/batch.md")
	blocks := regexp.MustCompile("(?s)```(?:toml|ini)\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	if len(blocks) != 2 {
		t.Fatalf("the page has %d files: %v", len(blocks), err)
	}
	p := configured(t, strings.Replace(blocks[0][1], "127.0.0.1:9001", address, 1))
	batch := func(file string) rpctest.Answer {
		var out strings.Builder
		return rpctest.Answer{Status: runBatch(t, p, file, &out), Body: out.String()}
	}
	for range 2 {
		batch(blocks[1][1]).Expect(t, 0, `"uri":"/supervisor","status":200,"state":"done","body":{"response":true}`,
			`{"labels":["process"],"uri":"/supervisor/views/process/slow%3Aslow","status":200,"body":{`, `/process/colour%3Acolour","status":200`)
	}
	batch("[[request]]\npath = '/none'").Expect(t, 1, `"status":404`, "1 of 1 parts")
	batch("[[request]]\npth = '/none'").Expect(t, 2, "line 2: request.pth is not a key")
}
