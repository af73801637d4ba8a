//go:build unix

// Package pgtest runs a PostgreSQL of a test's own, in a temporary directory and on loopback.
package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// Server is one PostgreSQL.
type Server struct {
	// Address is HOST:PORT, and Programs the directory that has psql and pg_dump.
	Address, Programs string

	t        testing.TB
	dir      string
	settings []string
	user     *syscall.Credential
	running  *exec.Cmd
}

// Start runs a server until the test ends. Each setting is NAME=VALUE.
func Start(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := newServer(t, settings)
	s.mustRun("initdb", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C", "--no-sync")
	s.Resume()
	return s
}

// newServer makes an empty directory for one.
func newServer(t testing.TB, settings []string) *Server {
	t.Helper()
	s := &Server{t: t, Address: rpctest.FreeAddress(t), Programs: programs(t), settings: settings}
	var err error
	//nolint:usetesting // the server's user must be able to reach it
	s.dir, err = os.MkdirTemp("", "pgtest")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.Stop(syscall.SIGQUIT)
		_ = os.RemoveAll(s.dir)
	})
	if os.Geteuid() == 0 {
		s.runAsNobody() // PostgreSQL refuses to run as root
	}
	return s
}

func (s *Server) mustRun(program string, args ...string) {
	s.t.Helper()
	if output, err := s.command(program, args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func (s *Server) runAsNobody() {
	nobody, err := user.Lookup("nobody")
	if err != nil {
		s.t.Fatal(err)
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	s.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	if err := os.Chown(s.dir, uid, gid); err != nil {
		s.t.Fatal(err)
	}
}

// programs looks where Debian puts them, and then on the PATH.
func programs(t testing.TB) string {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); found != nil {
		return filepath.Dir(found[len(found)-1])
	}
	return filepath.Dir(outside.Program(t, "initdb"))
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	args = append([]string{"-D", s.dir}, args...)
	cmd := exec.CommandContext(context.Background(), filepath.Join(s.Programs, program), args...)
	cmd.Dir = s.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.user}
	return cmd
}

// Resume starts the server after Stop, and waits until it takes connections.
func (s *Server) Resume() {
	host, port, _ := net.SplitHostPort(s.Address)
	args := []string{"-h", host, "-p", port, "-k", ""}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	s.running = s.command("postgres", args...)
	if err := s.running.Start(); err != nil {
		s.t.Fatal(err)
	}
	rpctest.Eventually(s.t, "PostgreSQL answers", func() bool { return run(s.url("postgres"), "SELECT") == nil })
}

// Stop ends the server: in good order with SIGINT, or as by a crash with SIGQUIT.
func (s *Server) Stop(how syscall.Signal) {
	if s.running != nil {
		_ = s.running.Process.Signal(how) // it may have died
		_ = s.running.Wait()
		s.running = nil
	}
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://test@%s/%s?sslmode=disable", s.Address, database)
}

// Database makes an empty one, and returns its URL.
func (s *Server) Database(t testing.TB) string {
	name := "test_" + strings.ToLower(rand.Text())
	Exec(t, s.url("postgres"), "CREATE DATABASE "+name)
	return s.url(name)
}

// Exec runs statements that must succeed.
func Exec(t testing.TB, url, sql string) {
	t.Helper()
	if err := run(url, sql); err != nil {
		t.Fatal(err)
	}
}

func run(url, sql string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}
