//go:build unix

package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
)

// behindHostileNginx returns the URL of an nginx with some directives of a test's own.
func behindHostileNginx(t *testing.T, upstream, directives string) string {
	address := rpctest.FreeAddress(t)
	return startNginx(t, address, fmt.Sprintf("server { listen %s; location /b { proxy_pass %s; %s } }", address, upstream, directives))
}

func TestSRGPThroughAHostileProxy(t *testing.T) {
	t.Parallel()
	for name, directives := range map[string]string{
		"it refuses POLL":     `if ($request_method = POLL) { return 400 "Bad Request"; }`,
		"it passes only POST": `if ($request_method != POST) { return 403; }`,
		"its timeout is 404":  `proxy_read_timeout 600ms; error_page 504 /missing.html;`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := rpctest.NewBackend(t)
			url := behindHostileNginx(t, newProcess(t, "--endpoint", "/b="+backend.URL()).start().url, directives) + "/b"
			near := newProcess(t, "--endpoint", "/srgp=srgp+"+url).start()
			rpctest.Do(t, "POST", near.url+"/srgp", rpctest.Call("sleep", "chained", 3000), "Reference: r", "Wait: 0").Expect(t, 202)

			client, err := srgp.NewClient(url)
			if err != nil {
				t.Fatal(err)
			}
			var got string
			err = client.Call(t.Context(), "sleep", &got, "direct", 3000)
			if runs := backend.RunsOf("direct"); err != nil || len(runs) != 1 || got != runs[0] {
				t.Errorf("the client got %q, %v; the runs are %q", got, err, runs)
			}

			answer := rpctest.Do(t, "POLL", near.url+"/srgp", "", "Reference: r", "Wait: 60").Expect(t, 200, "Call-State: done")
			if runs := backend.RunsOf("chained"); len(runs) != 1 || !strings.Contains(answer.Body, runs[0]) {
				t.Errorf("the gateway got %s; the runs are %q", answer.Body, runs)
			}
		})
	}
}

func TestAReferenceThatIsFreeAtAnSRGPBackendIsFreeHere(t *testing.T) {
	t.Parallel()
	backend := rpctest.NewBackend(t)
	url := newProcess(t, "--endpoint", "/b="+backend.URL()).start().url
	for range 2 {
		url = newProcess(t, "--endpoint", "/b=srgp+"+url+"/b").start().url
	}
	for status, tries := range map[int]int{429: 2, 401: 2, 403: 1} {
		name := fmt.Sprint("refused-", status)
		for range 2 {
			rpctest.Do(t, "POST", url+"/b", rpctest.Call("raw", name, status, ""), "Reference: "+name, "Wait: 60").
				Expect(t, 200, "Call-State: undelivered")
		}
		if got := len(backend.RunsOf(name)); got != tries {
			t.Errorf("after %d, the backend was tried %d times, want %d", status, got, tries)
		}
	}
}
