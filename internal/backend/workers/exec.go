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
	// startTimeout allows for a program with much to load.
	startTimeout = time.Minute
	// exitTimeout is how long one has to exit once its input has ended.
	exitTimeout = 2 * time.Second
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
		p.tasks.Go(func() { e.keepRunning(p) })
	}
	return nil
}

// keepRunning starts one copy, and starts it again whenever it ends, until the pool is closed.
func (e Exec) keepRunning(p *Pool) {
	// The signal that a child asks for at its parent's death comes when this thread ends.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	failures := 0
	for p.ctx.Err() == nil {
		began := time.Now()
		err := e.run(p)
		if p.ctx.Err() != nil {
			return
		}
		p.log.Warn("a worker has ended, and will be started again", "cause", err)
		p.update(func() { p.lastFailure = err.Error() })
		if time.Since(began) > steady {
			failures = 0
		}
		failures++
		backoff.Sleep(p.ctx, restarts.After(failures))
	}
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
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SRGPD_") })
	cmd.Env = append(cmd.Env, workerwire.StartedVariable+"=1")
	cmd.Dir = e.Dir
	cmd.SysProcAttr = ownGroup()
	// Wait would close pipes of its own making while their last words are unread.
	output, outputEnd, outputErr := os.Pipe()
	stderr, stderrEnd, stderrErr := os.Pipe()
	input, err := cmd.StdinPipe()
	cmd.Stdout = outputEnd
	cmd.Stderr = stderrEnd
	defer output.Close()
	defer stderr.Close()
	err = errors.Join(err, outputErr, stderrErr)
	if err == nil {
		err = cmd.Start()
	}
	// The program has its own copies of these.
	_ = outputEnd.Close()
	_ = stderrEnd.Close()
	if err != nil {
		return err
	}

	log := p.log.With("worker", cmd.Process.Pid)
	logged := make(chan struct{})
	exited := make(chan struct{})
	go func() {
		defer close(logged)
		logLines(log, stderr)
	}()
	go func() {
		defer close(exited)
		_ = cmd.Wait() // ProcessState says how
		killGroup(cmd.Process)
		// A child that has left the group may hold these open.
		time.AfterFunc(exitTimeout, func() {
			_ = output.Close()
			_ = stderr.Close()
		})
	}()
	_, err = p.serve(pipes{output, input}, log, startTimeout, func(string) bool { return true })
	select {
	case <-exited:
	case <-time.After(exitTimeout):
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
	for {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		log.Info("a worker says", "line", string(line))
	}
}
