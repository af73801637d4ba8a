package examples

import (
	"flag"
	"os"
	"regexp"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the one-file workers again, from their packages")

// bundle is a worker as one file, to be copied beside a program. It is joined from its package's modules.
type bundle struct {
	path, dir string
	// modules has the worker's last.
	modules []string
	// comment starts a comment. intro matches the comment that opens a module, and inner a line that only a module needs.
	comment      string
	intro, inner *regexp.Regexp
	// usage turns the package's example into the file's.
	usage *strings.Replacer
}

var bundles = []bundle{{
	path:    "workers/srgp_worker.py",
	dir:     "clients/python/srgp",
	modules: []string{"_errors.py", "_signatures.py", "_values.py", "worker.py"},
	comment: "#",
	intro:   regexp.MustCompile(`(?s)\A""".*?"""\n(\nfrom __future__ .*?\n)?`),
	inner:   regexp.MustCompile(`(?m)^from \..*\n`),
	usage:   strings.NewReplacer("from srgp import worker", "import srgp_worker as worker"),
}, {
	path:    "workers/srgp-worker.mjs",
	dir:     "clients/javascript/src",
	modules: []string{"errors.js", "values.js", "worker.js"},
	comment: "//",
	intro:   regexp.MustCompile(`\A(//.*\n)+`),
	inner:   regexp.MustCompile(`(?m)^(import .* from "\./.*|export \{.*)\n`),
	usage:   strings.NewReplacer(`"srgp/worker"`, `"./srgp-worker.mjs"`),
}}

func (b bundle) join(t *testing.T) string {
	var intro, code string
	for _, module := range b.modules {
		source := read(t, "../"+b.dir+"/"+module)
		intro = b.intro.FindString(source)
		code += "\n" + b.comment + " " + module + "\n" + b.inner.ReplaceAllString(strings.TrimPrefix(source, intro), "")
	}
	notice := b.comment + " Code generated from " + b.dir + ` by "go test ./examples -update". DO NOT EDIT.` + "\n" +
		b.comment + " It needs only the standard library: copy it beside your program.\n\n"
	return notice + b.usage.Replace(intro) + code
}

func TestTheOneFileWorkersAreThoseOfThePackages(t *testing.T) {
	for _, b := range bundles {
		if *update {
			if err := os.WriteFile(b.path, []byte(b.join(t)), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if read(t, b.path) != b.join(t) {
			t.Errorf("%s is behind %s: run go test ./examples -update", b.path, b.dir)
		}
	}
}
