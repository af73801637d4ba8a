package workers

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
)

const (
	// startPatience allows for a program with much to load.
	startPatience = time.Minute
	// exitPatience is how long one has to exit once its input has ended.
	exitPatience = 2 * time.Second
	// steady is how long one must have lasted for its restart to count as the first.
	steady = 10 * time.Second
)

var restarts = backoff.Policy{First: 100 * time.Millisecond, Most: 30 * time.Second}

// Exec keeps copies of a program running, and talks to each on its standard input and output.
type Exec struct {
	Command   []string
	Dir       string
	Processes int
}

func (e Exec) start(p *Pool) error { //nolint:unparam // it is a Source
	for range e.Processes {
		p.tasks.Go(func() {
			// The signal that a child asks for at its parent's death comes when this thread ends.
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			for failures := 0; p.ctx.Err() == nil; backoff.Sleep(p.ctx, restarts.After(failures)) {
				began := time.Now()
				if err := e.run(p); p.ctx.Err() == nil {
					p.log.Warn("a worker has ended, and will be started again", "cause", err)
					p.update(func() { p.trouble = err.Error() })
				}
				failures++
				if time.Since(began) > steady {
					failures = 1
				}
			}
		})
	}
	return nil
}

// pipes is a program's output and input, as one stream.
type pipes struct {
	io.ReadCloser
	io.WriteCloser
}

func (p pipes) Close() error { return errors.Join(p.WriteCloser.Close(), p.ReadCloser.Close()) }

// run returns why the program ended.
func (e Exec) run(p *Pool) error {
	cmd := exec.Command(e.Command[0], e.Command[1:]...) //nolint:noctx // it is first given time to exit by itself
	// The daemon's own variables can hold its secrets.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SRGPD_") }), workerwire.StartedVariable+"=1")
	cmd.Dir = e.Dir
	cmd.SysProcAttr = ownGroup()
	// Wait would close pipes of its own making while their last words are unread.
	output, outputEnd, outputErr := os.Pipe()
	complaints, complaintsEnd, complaintsErr := os.Pipe()
	input, err := cmd.StdinPipe()
	cmd.Stdout = outputEnd
	cmd.Stderr = complaintsEnd
	defer output.Close()
	defer complaints.Close()
	err = errors.Join(err, outputErr, complaintsErr)
	if err == nil {
		err = cmd.Start()
	}
	_ = outputEnd.Close()
	_ = complaintsEnd.Close() // the program has its own
	if err != nil {
		return err
	}

	log := p.log.With("worker", cmd.Process.Pid)
	logged := make(chan struct{})
	exited := make(chan struct{})
	go func() { defer close(logged); logLines(log, complaints) }()
	go func() {
		defer close(exited)
		_ = cmd.Wait() // ProcessState says how
		killGroup(cmd.Process)
		// A child that has left the group may hold these open.
		time.AfterFunc(exitPatience, func() {
			_ = output.Close()
			_ = complaints.Close()
		})
	}()
	_, err = p.serve(pipes{output, input}, log, startPatience, func(string) bool { return true })
	select {
	case <-exited:
	case <-time.After(exitPatience):
		killGroup(cmd.Process)
		<-exited
	}
	<-logged
	if errors.Is(err, io.EOF) || errors.Is(err, os.ErrClosed) {
		return fmt.Errorf("%s ended with %v", e.Command[0], cmd.ProcessState)
	}
	return fmt.Errorf("%s was stopped: %w", e.Command[0], err)
}

// logLines splits a line that is very long.
func logLines(log *slog.Logger, r io.Reader) {
	lines := bufio.NewReaderSize(r, 8<<10)
	for line, _, err := lines.ReadLine(); err == nil; line, _, err = lines.ReadLine() {
		log.Info("a worker says", "line", string(line))
	}
}
