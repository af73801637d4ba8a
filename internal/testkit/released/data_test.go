//go:build promises && unix

package released

import (
	"path/filepath"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

// handover is one way for a release's data to reach a newer daemon.
type handover struct {
	name string
	// from and to return the line of settings that names a new store. With no
	// to, the newer daemon opens the release's store itself, and else a backup.
	from, to func(*testing.T) string
	stop     syscall.Signal
}

func directory(t *testing.T) string { return "data = '" + t.TempDir() + "'" }

func TestDataKeepsOpening(t *testing.T) {
	t.Parallel()
	postgres := pgtest.Start(t, "fsync=off")
	// The lease is short, since the calls of a killed daemon stay running until it ends.
	database := func(t *testing.T) string { return "lease = '4s'\nstore = '" + postgres.Database(t) + "'" }
	for _, h := range []handover{
		{name: "bbolt,stopped", from: directory, stop: syscall.SIGTERM},
		{name: "bbolt,killed", from: directory, stop: syscall.SIGKILL},
		{name: "postgres,stopped", from: database, stop: syscall.SIGTERM},
		{name: "postgres,killed", from: database, stop: syscall.SIGKILL},
		{name: "backup,bbolt-to-postgres", from: directory, to: database, stop: syscall.SIGKILL},
		{name: "backup,postgres-to-bbolt", from: database, to: directory, stop: syscall.SIGKILL},
	} {
		// Without clients, callers are told apart by the credentials that they pass through.
		for _, client := range []string{"", "billing"} {
			t.Run(h.name+",client="+client, func(t *testing.T) {
				t.Parallel()
				holdToday(t, h.check(client))
			})
		}
	}
}

// check has the release write a store, and the newer daemon serve it.
func (h handover) check(client string) check {
	return func(t *testing.T, release, newer tree) []string {
		s := newScenario(t, client)
		settings := s.settings(h.from(t))
		s.daemon = serve(t, release, settings)
		s.finishCalls()
		s.oweCallback()
		s.leaveCallsUnfinished()

		backup := filepath.Join(t.TempDir(), "backup")
		if h.to != nil {
			mustRun(t, "", release.program("srgpd"), "backup", "--config", settings, backup)
		}
		s.daemon.stop(h.stop)
		s.prepareForNewerDaemon()
		if h.to != nil {
			settings = s.settings(h.to(t))
			mustRun(t, "", newer.program("srgpd"), "restore", "--config", settings, "--run-queued", backup)
		}

		s.daemon = serve(t, newer, settings)
		s.checkUnfinishedCalls()
		s.checkAnswers()
		s.checkSession()
		s.checkRetriedFault()
		s.checkCallbacks()

		// The first start may have rewritten the store, and a crash must lose none of it.
		s.daemon.stop(syscall.SIGKILL)
		s.daemon = serve(t, newer, settings)
		s.checkAnswers()
		return s.broken
	}
}
