package style

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

func TestEachRuleCanBeBroken(t *testing.T) {
	for statement, want := range map[string]string{
		"if err := f(); err != nil {}":           "",
		"for i := 0; i < n; i++ {}":              "",
		"for ; n > 0; n /= 2 {}":                 "",
		"switch n := f(); { case n > 0: }":       "",
		"a, b = b, a":                            "",
		"a, b = f()":                             "",
		"if err = f(); err != nil {}":            ChangeInHeader,
		"if g.close(); open {}":                  ChangeInHeader,
		"switch n++; n {}":                       ChangeInHeader,
		"for closed = true; busy(); {}":          ChangeInHeader,
		"for ; busy(); sleep() {}":               ChangeInHeader,
		"for i := 0; i < n; total++ {}":          ChangeInHeader,
		"if began := now(); lost {}":             UntestedName,
		"switch n := f(); { case lost: use(n) }": UntestedName,
		"a, b = 1, 2":                            ManyAssigned,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() {\n"+statement+"\n}", 0)
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, finding := range Check(file) {
			got += finding.Rule
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", statement, got, want)
		}
	}
}

func TestTheSourceIsPlain(t *testing.T) {
	files := token.NewFileSet()
	checked := 0
	err := filepath.WalkDir("../../..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == "node_modules" || entry.Name() == ".git") {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, 0)
		if err != nil {
			return err
		}
		checked++
		for _, finding := range Check(file) {
			t.Errorf("%v: %s", files.Position(finding.At), finding.Rule)
		}
		return nil
	})
	if err != nil || checked < 100 {
		t.Errorf("%d files were checked: %v", checked, err)
	}
}
