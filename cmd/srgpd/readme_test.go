//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
)

// The README's lines run as printed. Only the environment differs, to keep clear
// of a demo that may be running on the usual port: it moves the daemon, and has
// curl follow.
func TestReadme(t *testing.T) {
	t.Parallel()
	outside.Program(t, "curl")
	readme, err := os.ReadFile("../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(readme), 2)
	serve, _, _ := strings.Cut(blocks[0][1], "\n")
	if !strings.HasPrefix(serve, "go run ./cmd/srgpd serve --demo") {
		t.Fatalf("the first command is %q", serve)
	}
	p := newProcess(t)
	p.program = "sh"
	cmd := p.command("-c", serve)
	cmd.Dir = "../.."
	p.run(cmd)
	curlrc := "connect-to = 127.0.0.1:8642:" + strings.TrimPrefix(p.url, "http://") + "\nnoproxy = *\n"
	if err := os.WriteFile(filepath.Join(p.dir, ".curlrc"), []byte(curlrc), 0o600); err != nil {
		t.Fatal(err)
	}

	// After each command, the lines that start with "#>" are lines of its output.
	steps := regexp.MustCompile(`(?m)^(curl .*)\n((?:#> .*\n)*)`).FindAllStringSubmatch(blocks[1][1], -1)
	if len(steps) < 4 || len(steps) != strings.Count(blocks[1][1], "curl ") {
		t.Fatalf("found %d curl lines", len(steps))
	}
	for _, step := range steps {
		curl := exec.CommandContext(t.Context(), "sh", "-c", step[1])
		curl.Env = append(os.Environ(), "CURL_HOME="+p.dir)
		output, err := curl.Output()
		if err != nil || step[2] == "" {
			t.Fatalf("%s: %v, and %q is promised", step[1], err, step[2])
		}
		for line := range strings.Lines(step[2]) {
			if !strings.Contains("\n"+strings.ReplaceAll(string(output), "\r", ""), "\n"+strings.TrimPrefix(line, "#> ")) {
				t.Errorf("%s\nprinted %s\nwithout %s", step[1], output, line)
			}
		}
	}
}
