//go:build promises && unix

package released

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// These two add packages to the trees, and so do not run in parallel.

func TestTheAPIIsCompatible(t *testing.T) { holdToday(t, checkAPI) }

func TestReleasedProgramsCompile(t *testing.T) { holdToday(t, checkPrograms) }

// checkAPI runs apidiff on every public package.
//
// apidiff calls it incompatible when a type moves to another package and leaves an
// alias behind, though programs still compile, and it then looks no further into
// that type. So such types are compared apart, by their fields and methods.
func checkAPI(t *testing.T, release, newer tree) []string {
	changes := incompatibleChanges(t, release, newer, "-m", module)
	moved := movedTypes(changes)
	if len(moved) > 0 {
		const dir = "internal/moved"
		for _, tr := range []tree{release, newer} {
			rpctest.WriteFile(t, tr.path(dir+"/moved.go"), standIns(moved))
			defer os.RemoveAll(tr.path(dir))
		}
		changes = append(changes, incompatibleChanges(t, release, newer, "-allow-internal", module+"/"+dir)...)
	}
	return slices.DeleteFunc(changes, func(change string) bool { return isOnlyAMove(change, moved) })
}

// incompatibleChanges reads apidiff's report, since its exit code is 0 whatever it finds.
func incompatibleChanges(t *testing.T, release, newer tree, mode, target string) []string {
	exported := filepath.Join(t.TempDir(), "api")
	mustRun(t, release.dir, apidiff, mode, "-w", exported, target)
	report := mustRun(t, newer.dir, apidiff, mode, "-incompatible", exported, target)
	var changes []string
	for line := range strings.Lines(report) {
		changes = append(changes, strings.TrimSpace(strings.TrimPrefix(line, "- ")))
	}
	return changes
}

// movedType is a released type whose name is now an alias.
type movedType struct {
	pkg, name string
	// target is the full name of the type that the alias stands for.
	target string
}

var typeMoved = regexp.MustCompile(`^\./([\w/]+)\.(\w+): changed from (\w+) to (` + regexp.QuoteMeta(module) + `/[\w/]+\.\w+)$`)

func movedTypes(changes []string) []movedType {
	var moved []movedType
	for _, change := range changes {
		if m := typeMoved.FindStringSubmatch(change); m != nil && m[2] == m[3] {
			moved = append(moved, movedType{pkg: module + "/" + m[1], name: m[2], target: m[4]})
		}
	}
	return moved
}

// standIns writes a package that has two types of its own for each moved type:
// one with its structure, and one that embeds it and so has its methods.
func standIns(moved []movedType) string {
	var imports, types strings.Builder
	for i, m := range moved {
		name := strings.ToUpper(path.Base(m.pkg)) + "_" + m.name
		fmt.Fprintf(&imports, "import p%d %q\n", i, m.pkg)
		fmt.Fprintf(&types, "type t%d = p%[1]d.%s\n", i, m.name)
		fmt.Fprintf(&types, "type %s t%d\n", name, i)
		fmt.Fprintf(&types, "type %s_embedded struct{ t%d }\n", name, i)
	}
	return "package moved\n" + imports.String() + types.String()
}

var typeChanged = regexp.MustCompile(`^\S+: changed from (.+) to (.+)$`)

// isOnlyAMove reports whether a change's two sides differ just in where the moved types are declared.
func isOnlyAMove(change string, moved []movedType) bool {
	sides := typeChanged.FindStringSubmatch(change)
	if sides == nil {
		return false
	}
	const mark = "moved:"
	before := sides[1]
	after := sides[2]
	for _, m := range moved {
		names := regexp.QuoteMeta(m.target) + "|" + regexp.QuoteMeta(m.pkg+"."+m.name) + "|" + m.name
		spelling := regexp.MustCompile(`(^|[^\w./:])(` + names + `)\b`)
		before = spelling.ReplaceAllString(before, "${1}"+mark+m.name)
		after = spelling.ReplaceAllString(after, "${1}"+mark+m.name)
	}
	return before == after && strings.Contains(before, mark)
}

// checkPrograms compiles the release's examples, and testdata/worker, against both trees.
func checkPrograms(t *testing.T, release, newer tree) []string {
	sources := map[string]string{"worker/main.go": "testdata/worker/main.go"}
	for _, name := range release.files(t, ".go") {
		isProgram := strings.HasPrefix(name, "examples/") && !strings.HasSuffix(name, "_test.go")
		if isProgram || path.Base(name) == "example_test.go" {
			sources[name] = release.path(name)
		}
	}
	if len(sources) == 1 {
		t.Fatal("the release has no examples")
	}
	compile := func(tr tree) error {
		defer os.RemoveAll(tr.path("programs"))
		for name, source := range sources {
			must(t, copyFile(source, tr.path("programs/"+name)))
		}
		_, err := run(tr.dir, nil, "go", "list", "-trimpath", "-buildvcs=false", "-export", "-test", "./programs/...")
		return err
	}
	must(t, compile(release))
	if err := compile(newer); err != nil {
		return []string{err.Error()}
	}
	return nil
}
