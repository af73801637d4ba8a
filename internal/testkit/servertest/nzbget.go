//go:build unix

package servertest

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// NZBGet serves /xmlrpc. It has no news server, so what is added stays in its queue.
type NZBGet struct {
	// Address is HOST:PORT.
	Address string
	dir     string
}

// StartNZBGet starts one with an empty queue, which takes the same file any number of times.
func StartNZBGet(t testing.TB) *NZBGet {
	s := &NZBGet{Address: rpctest.FreeAddress(t), dir: tempDir(t)}
	host, port, _ := net.SplitHostPort(s.Address)
	args := []string{"--noconfigfile", "--server", "--pause"}
	for _, option := range []string{
		"MainDir=" + s.dir, "ControlIP=" + host, "ControlPort=" + port, "ControlUsername=" + User, "ControlPassword=" + Password,
		"UpdateCheck=none", "DupeCheck=no", "OutputMode=log", "WriteLog=none",
	} {
		args = append(args, "--option", option)
	}
	// Each has a default of its own in the home directory, which MainDir does not move.
	for _, name := range []string{"DestDir", "NzbDir", "QueueDir", "TempDir", "ScriptDir", "LockFile", "LogFile"} {
		args = append(args, "--option", name+"="+filepath.Join(s.dir, name))
	}
	serve(t, "tcp", s.Address, command(t, "nzbget", args...))
	return s
}

// Files counts those that it has queued, in its own directory.
func (s *NZBGet) Files() int {
	queued, _ := filepath.Glob(filepath.Join(s.dir, "NzbDir", "*.queued"))
	return len(queued)
}
