//go:build unix

package main

import (
	"context"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/cli"
	"github.com/srgpd/srgpd/internal/rpctest"
)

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
		terminal := &cli.Terminal{In: strings.NewReader(file), Out: &out, Err: &out, Interruptible: func() (context.Context, context.CancelFunc) { return t.Context(), func() {} }}
		return rpctest.Answer{Status: cli.Main([]string{"batch", p.url, "-"}, terminal), Body: out.String()}
	}
	for range 2 {
		batch(blocks[1][1]).Expect(t, 0, `"uri":"/supervisor","status":200,"state":"done","body":{"response":true}`,
			`{"labels":["process"],"uri":"/supervisor/views/process/slow%3Aslow","status":200,"body":{`, `/process/colour%3Acolour","status":200`)
	}
	batch("[[request]]\npath = '/none'").Expect(t, 1, `"status":404`, "1 of 1 parts")
	batch("[[request]]\npth = '/none'").Expect(t, 2, "line 2: request.pth is not a key")
}
