//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp/live"
)

// behindNginx puts deploy/nginx.conf in front of a server, and returns its URL.
func behindNginx(t *testing.T, upstream string) string {
	site, err := os.ReadFile("../../deploy/nginx.conf")
	if err != nil {
		t.Fatal(err)
	}
	address := rpctest.FreeAddress(t)
	moved := strings.NewReplacer("127.0.0.1:8642", strings.TrimPrefix(upstream, "http://"), "127.0.0.1:8080", address)
	return startNginx(t, address, moved.Replace(string(site)))
}

// startNginx serves a site that listens at an address, and returns its URL.
func startNginx(t *testing.T, address, site string) string {
	dir := t.TempDir()
	settings := rpctest.WriteFile(t, filepath.Join(dir, "nginx.conf"), fmt.Sprintf(`daemon off; master_process off; pid nginx.pid; events {}
http { access_log off; client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
%s }`, site))
	nginx := exec.CommandContext(t.Context(), outside.Program(t, "nginx"), "-p", dir, "-c", settings, "-e", "stderr")
	nginx.Stderr, nginx.Cancel = t.Output(), func() error { return nginx.Process.Signal(syscall.SIGTERM) }
	if err := nginx.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = nginx.Wait() })
	rpctest.Eventually(t, "nginx answers", func() bool {
		_, err := rpctest.Try(t.Context(), "HEAD", "http://"+address, nil)
		return err == nil
	})
	return "http://" + address
}

func TestNginxPassesPollAndNotify(t *testing.T) {
	t.Parallel()
	backend, receiver := rpctest.NewBackend(t), rpctest.NewReceiver(t, nil)
	url := behindNginx(t, newProcess(t, "--endpoint", "/b="+backend.URL()).start().url)
	target := behindNginx(t, receiver.URL)
	<-receiver.Got // the probe
	rpctest.Do(t, "POST", url+"/b", rpctest.Call("block", "a"), "Reference: r", "Wait: 0", "Notify: "+target).Expect(t, 202, "Notify: "+target)
	rpctest.Do(t, "POLL", url+"/b", "", "Reference: r").Expect(t, 202)
	for _, via := range []live.Mechanism{live.Stream, live.WebSocket} {
		for event, err := range (&live.Client{Via: via}).Watch(t.Context(), url+"/b/calls/r") {
			if err != nil || !strings.Contains(string(event.JSON), "running") {
				t.Errorf("by %v: %s, %v", via, event.JSON, err)
			}
			break
		}
	}
	backend.Release()
	answer := rpctest.Do(t, "POLL", url+"/b", "", "Reference: r", "Wait: 60").Expect(t, 200, "Call-State: done")
	if got := <-receiver.Got; got.Verb != "NOTIFY" || got.Body != answer.Body || got.Header.Get("Webhook-Signature") == "" {
		t.Errorf("the callback: %+v", got)
	}
	rpctest.Do(t, "GET", url+"/_/calls/", "").Expect(t, 403)
}
