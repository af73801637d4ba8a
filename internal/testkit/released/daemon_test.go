//go:build promises && unix

package released

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// daemon is a running srgpd serve.
type daemon struct {
	url string
	cmd *exec.Cmd
}

// serve starts a tree's daemon on a settings file, and waits until it listens.
func serve(t *testing.T, tr tree, settings string) *daemon {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	defer log.Close()
	d := &daemon{cmd: command("", nil, tr.program("srgpd"), "serve", "--config", settings)}
	d.cmd.Stderr = log
	out, err := d.cmd.StdoutPipe()
	must(t, err)
	must(t, d.cmd.Start())
	t.Cleanup(func() {
		d.stop(syscall.SIGKILL)
		if t.Failed() {
			t.Logf("the log of %s:\n%.4000s", tr.name, readFile(t, log.Name()))
		}
	})

	greeting, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatalf("the daemon of %s did not start", tr.name)
	}
	_, d.url, _ = strings.Cut(strings.TrimSpace(greeting), "listening on ")
	return d
}

func (d *daemon) stop(how syscall.Signal) {
	if d.cmd.ProcessState == nil {
		_ = d.cmd.Process.Signal(how) // it may have ended by itself
		_ = d.cmd.Wait()
	}
}
