// Package outside finds the programs, not written in Go, that some tests need.
package outside

import (
	"os"
	"os/exec"
	"testing"
)

// Program returns the path of a program, or gives up on the test by Missing.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name)
	}
	return path
}

// Missing skips the test for want of something. In CI, which installs all that
// the tests need, it fails the test instead.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}
