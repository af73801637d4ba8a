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
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// lab is one group's directory and processes. It is enough of a [testing.TB] for the tests' helpers.
type lab struct {
	testing.TB
	// program is the srgpd to measure, or "" for the one in this program.
	program  string
	dir      string
	cleanups []func()
	// launcher, if set, is a command that runs each role from then on.
	launcher []string
}

func newLab(program string) *lab {
	l := &lab{program: program, dir: must(os.MkdirTemp("", "srgpd-bench"))}
	l.Cleanup(func() { _ = os.RemoveAll(l.dir) })
	return l
}

// path is a file or a directory of the lab's, unless its name is absolute.
func (l *lab) path(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(l.dir, name)
}

func (l *lab) close() {
	for _, cleanup := range slices.Backward(l.cleanups) {
		cleanup()
	}
}

// failure is the panic with which check ends a group, as Fatal ends a test.
type failure struct{ error }

// catch returns the failure that ended run, if any.
func catch(run func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	run()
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
	// A daemon's variables would outrank its file, and could name somebody's real store.
	cmd.Env = withoutSettings(os.Environ())
	check(cmd.Start())
	s := &server{address, cmd}
	l.Cleanup(func() { s.stop(syscall.SIGTERM) })
	for began := time.Now(); time.Since(began) < time.Minute; {
		if conn, err := new(net.Dialer).DialContext(l.Context(), "tcp", address); err == nil {
			_ = conn.Close()
			return s
		}
		time.Sleep(time.Millisecond)
	}
	l.Fatal(cmd.Args, " did not start")
	return nil
}

func withoutSettings(environment []string) []string {
	return slices.DeleteFunc(environment, func(variable string) bool { return strings.HasPrefix(variable, "SRGPD_") })
}

func (s *server) stop(how syscall.Signal) {
	if s.cmd.ProcessState == nil {
		_ = s.cmd.Process.Signal(how)
		_ = s.cmd.Wait()
	}
}

// startRole runs this program again, as one of its roles.
func (l *lab) startRole(role string, args ...string) *server {
	address := rpctest.FreeAddress(l)
	line := slices.Concat(l.launcher, []string{must(os.Executable()), role, address}, args)
	return l.start(address, exec.CommandContext(l.Context(), line[0], line[1:]...))
}

// settings are lines to add to a gateway's file: at its top, and in its endpoint's table.
type settings struct{ top, endpoint string }

// The gateway logs as little as its peers.
const gatewaySettings = `data = %q
log.level = "warn"
%s
[[endpoint]]
path = %q
backend = "xmlrpc+http://%s/RPC2"
%s`

// startGateway runs srgpd, with its store in dir.
func (l *lab) startGateway(dir string, backend *server, more settings) *server {
	file := filepath.Join(l.dir, "srgpd.toml")
	text := fmt.Appendf(nil, gatewaySettings, l.path(dir), more.top, benchPath, backend.address, more.endpoint)
	check(os.WriteFile(file, text, 0o600))
	switch {
	case l.program != "":
		address := rpctest.FreeAddress(l)
		return l.start(address, exec.CommandContext(l.Context(), l.program, "serve", "--config", file, "--listen", address))
	case *profile != "":
		return l.startRole("srgpd", file, filepath.Join(*profile, filepath.Base(dir)+".pprof"))
	}
	return l.startRole("srgpd", file)
}

func (s *server) get(path string) string {
	return must(rpctest.Try(context.Background(), http.MethodGet, "http://"+s.address+path, nil)).Body
}

// numberAfter finds the number that follows a name at the start of a line.
func numberAfter(text, name string) float64 {
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + `\s+(\S+)`).FindStringSubmatch(text)
	if found == nil {
		check(fmt.Errorf("there is no %s", name))
	}
	return must(strconv.ParseFloat(found[1], 64))
}

// runs is how many calls a backend has had.
func (s *server) runs() int { return int(numberAfter(s.get("/"), "runs")) }

func (s *server) metric(name string) float64 { return numberAfter(s.get("/_/metrics"), name) }

const mebibyte = 1 << 20

// heap is what a gateway's heap has in use, garbage and all, in MiB.
func (s *server) heap() float64 { return s.metric("go_memstats_heap_inuse_bytes") / mebibyte }

// resident is a process's memory in MiB, less the files that it has mapped.
func (s *server) resident() float64 {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid)))
	return numberAfter(string(status), "RssAnon:") / 1024
}
