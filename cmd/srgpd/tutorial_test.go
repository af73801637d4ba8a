//go:build unix

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
)

// The tutorial's commands run as printed, in one shell, and must print all that the page shows and no more.
// Only the ports differ: each program takes a free one, and the later commands follow it there.
func TestTutorial(t *testing.T) {
	t.Parallel()
	outside.Program(t, "curl")
	outside.Program(t, "python3")
	page, err := os.ReadFile("../../docs/tutorial.md")
	if err != nil {
		t.Fatal(err)
	}
	steps := regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:```text\n(.*?)```)?").FindAllStringSubmatch(string(page), -1)
	if len(steps) < 10 {
		t.Fatalf("found %d steps", len(steps))
	}

	const shop, gateway = "127.0.0.1:8000", "127.0.0.1:8642"
	shell := startShell(t)
	for _, step := range steps {
		moved := strings.NewReplacer("server.py 8000", "server.py 0", shop, shell.shop, gateway, shell.gateway)
		commands := fmt.Sprintf("export SRGPD_URL=http://%s\n%s", shell.gateway, moved.Replace(step[1]))
		parts := strings.Split(step[2], "…")
		for i, part := range parts {
			parts[i] = regexp.QuoteMeta(part)
		}
		promised := regexp.MustCompile("(?s)^" + strings.Join(parts, ".*") + "$")
		isPromised := func(output string) bool {
			return promised.MatchString(strings.NewReplacer(shell.shop, shop, shell.gateway, gateway).Replace(output))
		}

		output := shell.run(commands)
		// A program in the background greets in its own time.
		for strings.Contains(commands, " &\n") && !isPromised(output) {
			output += shell.line(output)
		}
		if !isPromised(output) {
			t.Fatalf("%s\nprinted\n%s\nand the page has\n%s", commands, output, step[2])
		}
	}
}

// readerShell is the terminal of someone who follows the tutorial.
type readerShell struct {
	t      *testing.T
	input  io.Writer
	output *bufio.Reader
	// shop and gateway are the addresses that the two programs last said they listen on.
	shop, gateway string
}

func startShell(t *testing.T) *readerShell {
	dir := t.TempDir()
	program, programErr := os.Executable()
	log, logErr := os.Create(filepath.Join(dir, "log"))
	reader, writer, pipeErr := os.Pipe()
	if err := errors.Join(programErr, logErr, pipeErr, os.Symlink(program, filepath.Join(dir, "srgpd"))); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command("sh") //nolint:noctx // the cleanup ends it, with all that it has started
	cmd.Dir = "../.."
	cmd.Env = append(os.Environ(), asDaemon+"=1", "SRGPD_LISTEN=127.0.0.1:0", "GORACE=atexit_sleep_ms=0",
		"PATH="+dir+":"+os.Getenv("PATH"), "TMPDIR="+dir, "no_proxy=*")
	cmd.Stdout = writer
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, inputErr := cmd.StdinPipe()
	if err := errors.Join(inputErr, cmd.Start(), writer.Close(), log.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		_, _ = io.Copy(io.Discard, reader) // until the last program has gone, and writes no more to dir
		_ = reader.Close()
		if t.Failed() {
			text, _ := os.ReadFile(log.Name())
			t.Logf("standard error had:\n%s", text)
		}
	})
	if err := reader.SetReadDeadline(time.Now().Add(5 * time.Minute)); err != nil {
		t.Fatal(err)
	}
	return &readerShell{t: t, input: input, output: bufio.NewReader(reader), shop: "no-shop", gateway: "no-gateway"}
}

// run types commands, and returns what is printed until they have ended.
func (s *readerShell) run(commands string) string {
	const ended = "the step has ended\n"
	if _, err := io.WriteString(s.input, commands+"echo "+ended); err != nil {
		s.t.Fatal(err)
	}
	var output string
	for !strings.HasSuffix(output, ended) {
		output += s.line(output)
	}
	return strings.TrimSuffix(output, ended)
}

// line reads a line, and notes the address if it is a greeting. What came before is shown if there is none.
func (s *readerShell) line(before string) string {
	line, err := s.output.ReadString('\n')
	if err != nil {
		s.t.Fatalf("%v, after\n%s", err, before+line)
	}
	switch name, address, greets := strings.Cut(strings.TrimSpace(line), " is listening on http://"); {
	case greets && name == "the shop":
		s.shop = address
	case greets:
		s.gateway = address
	}
	return strings.ReplaceAll(line, "\r", "")
}
