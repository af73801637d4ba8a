//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// lab is one group's directory and processes. It is enough of a [testing.TB] for the tests' helpers.
type lab struct {
	testing.TB
	dir      string
	cleanups []func()
}

type failure struct{ error }

func inLab(run func(*lab)) (err error) {
	l := new(lab)
	defer func() {
		for _, cleanup := range slices.Backward(l.cleanups) {
			cleanup()
		}
		cause := recover()
		if failed, ok := cause.(failure); ok {
			err = failed.error
		} else if cause != nil {
			panic(cause)
		}
	}()
	l.dir = must(os.MkdirTemp("", "srgpd-bench"))
	l.Cleanup(func() { _ = os.RemoveAll(l.dir) })
	run(l)
	return nil
}

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (l *lab) Helper()                           {}
func (l *lab) Context() context.Context          { return context.Background() }
func (l *lab) Cleanup(cleanup func())            { l.cleanups = append(l.cleanups, cleanup) }
func (l *lab) Fatal(args ...any)                 { check(errors.New(fmt.Sprint(args...))) }
func (l *lab) Fatalf(format string, args ...any) { check(fmt.Errorf(format, args...)) }
func (l *lab) Skipf(format string, args ...any)  { l.Fatalf(format, args...) }

// server is a process that listens.
type server struct {
	address string
	cmd     *exec.Cmd
}

// start returns as soon as the port is open.
func (l *lab) start(address string, cmd *exec.Cmd) *server {
	cmd.Stderr = os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(cmd.Start())
	s := &server{address, cmd}
	l.Cleanup(func() { s.stop(syscall.SIGTERM) })
	for began := time.Now(); time.Since(began) < time.Minute; time.Sleep(time.Millisecond) {
		if conn, err := new(net.Dialer).DialContext(l.Context(), "tcp", address); err == nil {
			_ = conn.Close()
			return s
		}
	}
	l.Fatal(cmd.Args, " did not start")
	return nil
}

func (s *server) stop(how syscall.Signal) {
	if s.cmd.ProcessState == nil {
		_ = s.cmd.Process.Signal(how)
		_ = s.cmd.Wait()
	}
}

// play runs this program again, as one of its roles.
func (l *lab) play(role string, args ...string) *server {
	address := rpctest.FreeAddress(l)
	return l.start(address, exec.CommandContext(l.Context(), must(os.Executable()), append([]string{role, address}, args...)...))
}

// gateway runs srgpd, with a store in dir and the backend at /RPC2. It logs as little as its peers.
func (l *lab) gateway(dir string, backend *server, top, endpoint string) *server {
	settings := filepath.Join(l.dir, "srgpd.toml")
	check(os.WriteFile(settings, fmt.Appendf(nil, "data = %q\nlog.level = 'warn'\n%s\n[[endpoint]]\npath = '/RPC2'\nbackend = 'xmlrpc+http://%s/RPC2'\n%s",
		filepath.Join(l.dir, dir), top, backend.address, endpoint), 0o600))
	if *profile == "" {
		return l.play("srgpd", settings)
	}
	return l.play("srgpd", settings, filepath.Join(*profile, dir+".pprof"))
}

func (s *server) get(path string) string {
	return must(rpctest.Try(context.Background(), http.MethodGet, "http://"+s.address+path, nil)).Body
}

// figure finds the number that follows a name at the start of a line.
func figure(text, name string) float64 {
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + `\s+(\S+)`).FindStringSubmatch(text)
	if found == nil {
		check(fmt.Errorf("there is no %s", name))
	}
	return must(strconv.ParseFloat(found[1], 64))
}

const mebibyte = 1 << 20

// heap is what a gateway's heap has in use, garbage and all, in MiB.
func (s *server) heap() float64 {
	return figure(s.get("/_/metrics"), "go_memstats_heap_inuse_bytes") / mebibyte
}

// resident is a process's memory in MiB, less the files that it has mapped.
func (s *server) resident() float64 {
	return figure(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid)))), "RssAnon:") / 1024
}
