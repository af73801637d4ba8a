package style

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A link to a Go file may be followed by the name of a function in it.
var link = regexp.MustCompile(`\]\(([^):#]+)(?:#[^)]*)?\)(?: ` + "`(\\w+)`" + `)?`)

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	checked := 0
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/servers/*.md"} {
		pages, _ := filepath.Glob("../../../" + pattern)
		for _, page := range pages {
			text, err := os.ReadFile(page)
			if err != nil {
				t.Fatal(err)
			}
			for _, match := range link.FindAllStringSubmatch(string(text), -1) {
				checked++
				target, err := os.ReadFile(filepath.Join(filepath.Dir(page), match[1]))
				namesFunction := strings.HasSuffix(match[1], ".go") && match[2] != ""
				if err != nil || namesFunction && !regexp.MustCompile(`func (\(.*\) )?`+match[2]+`\(`).Match(target) {
					t.Errorf("%s: %s leads nowhere: %v", page, match[0], err)
				}
			}
		}
	}
	if checked < 100 {
		t.Errorf("only %d links were found", checked)
	}
}
