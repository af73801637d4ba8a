//go:build promises && unix

package released

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	module     = "github.com/srgpd/srgpd"
	repository = "../../.."
)

// TestMain makes these once, since building them takes most of the time.
var (
	today    tree
	releases []tree
	apidiff  string
)

// tree is a copy of the project's source that tests may add to, and its built programs.
type tree struct{ name, dir string }

func (tr tree) path(name string) string { return filepath.Join(tr.dir, name) }

func (tr tree) program(name string) string { return filepath.Join(tr.dir, "bin", name) }

// build uses -trimpath, with which trees share the packages that they have in common.
func (tr tree) build() error {
	_, err := run(tr.dir, nil, "go", "build", "-trimpath", "-buildvcs=false", "-o", "bin/", "./cmd/...")
	return err
}

func TestMain(m *testing.M) {
	scratch, err := os.MkdirTemp("", "released")
	if err != nil {
		log.Fatal(err)
	}
	err = prepare(scratch)
	if err == nil {
		m.Run()
	}
	if err := errors.Join(err, os.RemoveAll(scratch)); err != nil {
		log.Fatal(err)
	}
}

func prepare(scratch string) error {
	apidiff = filepath.Join(scratch, "apidiff")
	_, err := run(filepath.Join(repository, ".ci/apidiff"), nil, "go", "build", "-o", apidiff, "golang.org/x/exp/cmd/apidiff")
	if err != nil {
		return err
	}
	today = tree{name: "today", dir: filepath.Join(scratch, "today")}
	if err := copyWorkingTree(today.dir); err != nil {
		return err
	}
	if err := today.build(); err != nil {
		return err
	}
	commits, err := releasedCommits()
	if err != nil {
		return err
	}
	for _, commit := range commits {
		release := tree{name: commit[:min(len(commit), 7)], dir: filepath.Join(scratch, commit)}
		if err := checkOut(commit, release.dir); err != nil {
			return err
		}
		if err := release.build(); err != nil {
			return err
		}
		releases = append(releases, release)
	}
	return nil
}

func releasedCommits() ([]string, error) {
	list, err := os.ReadFile(filepath.Join(repository, ".ci/releases"))
	if err != nil {
		return nil, err
	}
	var commits []string
	for line := range strings.Lines(string(list)) {
		entry, _, _ := strings.Cut(line, "#")
		commits = append(commits, strings.Fields(entry)...)
	}
	if len(commits) == 0 {
		return nil, errors.New(".ci/releases lists no commit")
	}
	return commits, nil
}

func checkOut(commit, dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	archive := dir + ".tar"
	if _, err := run(repository, nil, "git", "archive", "-o", archive, commit); err != nil {
		return fmt.Errorf("these tests need a clone with the whole history: %w", err)
	}
	_, err := run(dir, nil, "tar", "-xf", archive)
	return err
}

// copyWorkingTree includes the changes that are in no commit yet.
func copyWorkingTree(dir string) error {
	names, err := run(repository, nil, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
	if err != nil {
		return err
	}
	for name := range strings.SplitSeq(strings.TrimSuffix(names, "\x00"), "\x00") {
		err := copyFile(filepath.Join(repository, name), filepath.Join(dir, name))
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // git lists a deleted file until that is staged
			return err
		}
	}
	return nil
}

func copyFile(from, to string) error {
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	return os.WriteFile(to, content, 0o600)
}

// files returns the paths, within the tree, of the files whose names end with a suffix.
func (tr tree) files(t *testing.T, suffix string) []string {
	var found []string
	err := fs.WalkDir(os.DirFS(tr.dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, suffix) {
			found = append(found, name)
		}
		return err
	})
	must(t, err)
	return found
}

// command leaves out any settings in the environment of whoever runs the tests.
func command(dir string, env []string, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), program, args...)
	cmd.Dir = dir
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "SRGP") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.Env = append(cmd.Env, env...)
	return cmd
}

// run returns a program's standard output. Its error has the standard error.
func run(dir string, env []string, program string, args ...string) (string, error) {
	cmd := command(dir, env, program, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", filepath.Base(program), strings.Join(args, " "), err, strings.TrimSpace(stderr.String()))
	}
	return string(output), err
}

func mustRun(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	output, err := run(dir, nil, program, args...)
	must(t, err)
	return output
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// check returns the ways in which a newer tree breaks a promise to a release. It
// fails the test itself only if it cannot do its work.
type check func(t *testing.T, release, newer tree) (broken []string)

// holdToday applies a check to today's tree, for each release.
func holdToday(t *testing.T, c check) {
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			for _, broken := range c(t, release, today) {
				t.Error(broken)
			}
		})
	}
}
