package style

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const repository = "../../.."

var (
	// A link to a Go file may be followed by the name of a function in it.
	link       = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)(?: ` + "`(\\w+)`" + `)?`)
	codeBlock  = regexp.MustCompile("(?s)```.*?```")
	heading    = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInSlugs = regexp.MustCompile(`[^\pL\pN _-]`)
)

// prose returns a page without its blocks of code, whose comments look like headings.
func prose(t *testing.T, page string) string {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	return codeBlock.ReplaceAllString(string(text), "")
}

// anchors returns the names that GitHub gives a page's headings.
func anchors(text string) []string {
	var names []string
	for _, match := range heading.FindAllStringSubmatch(text, -1) {
		slug := strings.ReplaceAll(notInSlugs.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		name := slug
		for n := 1; slices.Contains(names, name); n++ {
			name = fmt.Sprintf("%s-%d", slug, n)
		}
		names = append(names, name)
	}
	return names
}

func manualPages() []string {
	var pages []string
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/servers/*.md"} {
		found, _ := filepath.Glob(filepath.Join(repository, pattern))
		pages = append(pages, found...)
	}
	return pages
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	checked := 0
	for _, page := range manualPages() {
		for _, match := range link.FindAllStringSubmatch(prose(t, page), -1) {
			checked++
			path, anchor, function := page, match[2], match[3]
			if match[1] != "" {
				path = filepath.Join(filepath.Dir(page), match[1])
			}
			target, err := os.ReadFile(path)
			namesFunction := strings.HasSuffix(path, ".go") && function != ""
			if err != nil || namesFunction && !regexp.MustCompile(`func (\(.*\) )?`+function+`\(`).Match(target) {
				t.Errorf("%s: %s leads nowhere: %v", page, match[0], err)
			} else if anchor != "" && !slices.Contains(anchors(prose(t, path)), anchor) {
				t.Errorf("%s: %s leads to no heading", page, match[0])
			}
		}
	}
	if checked < 100 {
		t.Errorf("only %d links were found", checked)
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	_, index, _ := strings.Cut(prose(t, filepath.Join(repository, "README.md")), "\n## Manual\n")
	for _, page := range manualPages() {
		name, _ := filepath.Rel(repository, page)
		if strings.HasPrefix(name, "docs") && !strings.Contains(index, "]("+filepath.ToSlash(name)+")") {
			t.Errorf("%s is not in the README's list", name)
		}
	}
}
