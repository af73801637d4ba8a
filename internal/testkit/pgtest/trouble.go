//go:build unix

package pgtest

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// URL names the database "postgres" on any of some servers.
func URL(servers ...*Server) string {
	var addresses []string
	for _, s := range servers {
		addresses = append(addresses, s.Address)
	}
	return fmt.Sprintf("postgres://test@%s/postgres?sslmode=disable", strings.Join(addresses, ","))
}

// Values returns a query's one column.
func Values[T any](t testing.TB, url, sql string) []T {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(context.Background())
	rows, _ := conn.Query(t.Context(), sql) // CollectRows reports the error
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		t.Fatal(err)
	}
	return values
}

// Await waits until a query gives true.
func (s *Server) Await(sql string) {
	s.t.Helper()
	rpctest.Eventually(s.t, sql, func() bool { return Values[bool](s.t, URL(s), sql)[0] })
}

// Standby runs a streaming replica until the test ends.
func (s *Server) Standby() *Server {
	s.t.Helper()
	standby := newServer(s.t, s.settings)
	standby.mustRun("pg_basebackup", "--dbname", URL(s), "--checkpoint=fast", "--no-sync", "--write-recovery-conf")
	standby.Resume()
	s.Await(`SELECT EXISTS (SELECT FROM pg_stat_replication WHERE state = 'streaming')`)
	return standby
}

// WaitForStandby has commits wait for any one standby.
func (s *Server) WaitForStandby() {
	s.t.Helper()
	Exec(s.t, URL(s), `ALTER SYSTEM SET synchronous_standby_names = '*'`)
	Exec(s.t, URL(s), `SELECT pg_reload_conf()`)
	s.Await(`SELECT EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync')`)
}

// CatchUp waits until a standby has all that its primary has now.
func (s *Server) CatchUp(primary *Server) {
	s.t.Helper()
	position := Values[string](s.t, URL(primary), `SELECT pg_current_wal_flush_lsn()::text`)[0]
	s.Await(fmt.Sprintf(`SELECT pg_last_wal_replay_lsn() >= '%s'`, position))
}

// Promote makes a standby a primary.
func (s *Server) Promote() {
	s.t.Helper()
	Exec(s.t, URL(s), `SELECT pg_promote()`)
}

// Freeze stops the server's processes where they are, with their connections open.
func (s *Server) Freeze() (thaw func()) {
	s.t.Helper()
	pids := []int{s.running.Process.Pid}
	signalAll := func(signal syscall.Signal) {
		for _, pid := range pids {
			_ = syscall.Kill(pid, signal) // it may have ended
		}
	}
	thaw = sync.OnceFunc(func() { signalAll(syscall.SIGCONT) })
	s.t.Cleanup(thaw)
	if state, _ := processState(pids[0]); state == "" {
		outside.Missing(s.t, "Linux's /proc")
	}
	signalAll(syscall.SIGSTOP)
	rpctest.Eventually(s.t, "it can have no more children", func() bool {
		state, _ := processState(pids[0])
		return state == "T"
	})

	// Each child is a process group of its own.
	processes, _ := os.ReadDir("/proc")
	for _, process := range processes {
		pid, _ := strconv.Atoi(process.Name())
		if _, parent := processState(pid); parent == pids[0] {
			pids = append(pids, pid)
		}
	}
	signalAll(syscall.SIGSTOP)
	return thaw
}

// processState returns "" if there is no such process.
func processState(pid int) (state string, parent int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	_, _ = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent)
	return state, parent
}

// Pooler runs PgBouncer in session mode before the server, with its other settings as they come, and returns its URL.
func (s *Server) Pooler() string {
	s.t.Helper()
	program := outside.Program(s.t, "pgbouncer")
	pooler := newServer(s.t, nil)
	serverHost, serverPort, _ := net.SplitHostPort(s.Address)
	host, port, _ := net.SplitHostPort(pooler.Address)
	settings := fmt.Sprintf("[databases]\n* = host=%s port=%s user=test\n[pgbouncer]\nlisten_addr = %s\nlisten_port = %s\n"+
		"unix_socket_dir =\nauth_type = any\npool_mode = session\n", serverHost, serverPort, host, port)
	file := filepath.Join(pooler.dir, "pgbouncer.ini")
	if err := os.WriteFile(file, []byte(settings), 0o644); err != nil {
		s.t.Fatal(err)
	}
	cmd := exec.CommandContext(context.Background(), program, file)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: pooler.user}
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have died
		_ = cmd.Wait()
	})
	rpctest.Eventually(s.t, "PgBouncer answers", func() bool { return run(URL(pooler), "SELECT") == nil })
	return URL(pooler)
}
