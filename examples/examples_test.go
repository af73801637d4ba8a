package examples

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func read(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// The examples are built as a user's would be: in another module, which can
// import nothing internal.
func TestTheExamplesRunOutsideTheCheckout(t *testing.T) {
	const module = "github.com/srgpd/srgpd"
	root, _ := filepath.Abs("..")
	dir, address := t.TempDir(), rpctest.FreeAddress(t)
	files := map[string]string{
		"go.mod": strings.Replace(read(t, "../go.mod"), module, "example.test/user", 1) + fmt.Sprintf("\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, root),
		"go.sum": read(t, "../go.sum"),
	}
	for _, name := range []string{"client/main.go", "server/main.go"} {
		source := read(t, name)
		_, body, _ := strings.Cut(source, "func main() {\n")
		if lines := strings.Count(source, "\n"); lines > 20 || !strings.Contains(read(t, "../docs/go.md"), body) {
			t.Errorf("%s has %d lines, or the manual shows something else", name, lines)
		}
		files[name] = strings.Replace(source, "127.0.0.1:8080", address, 1)
	}
	for name, text := range files {
		rpctest.WriteFile(t, filepath.Join(dir, name), text)
	}
	command := func(program string, args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
		return cmd
	}
	run := func(program string, args ...string) string {
		output, err := command(program, args...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s %v: %v\n%s", program, args, err, output)
		}
		return string(output)
	}
	run("go", "build", "-o", "bin/", "./...")
	for program, wantsStore := range map[string]bool{"./client": false, "./server": true} {
		linked := run("go", "list", "-deps", program)
		for _, part := range []string{"bbolt", "internal/core/store", "internal/core/engine"} {
			if strings.Contains(linked, part) != wantsStore {
				t.Errorf("%s and %s:\n%s", program, part, linked)
			}
		}
	}

	server := command(filepath.Join(dir, "bin", "server"))
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	if got := run(filepath.Join(dir, "bin", "client")); got != "5 <nil>\n" { // it retries until the server is up
		t.Errorf("the client printed %q", got)
	}
}
