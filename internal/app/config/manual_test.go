package config

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/backend/workers"
)

const referencePage = "../../../docs/configuration.md"

var (
	// A table of settings names its TOML tables in its first heading: "Key of `[limits]`", or "Key" for the top level.
	settingsTable = regexp.MustCompile(`(?m)^\| Key( of [^|]*| )\|.*\n\|[-|]*\n((?:\|.*\n)+)`)
	tableName     = regexp.MustCompile("`\\[+([\\w.]+)\\]+`")
	codeSpan      = regexp.MustCompile("`([^`]+)`")
)

func readPage(t *testing.T, page string) string {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// documented returns what the reference page has under "Default", by each key's full name.
func documented(t *testing.T) map[string]string {
	defaults := map[string]string{}
	for _, table := range settingsTable.FindAllStringSubmatch(readPage(t, referencePage), -1) {
		names := tableName.FindAllStringSubmatch(table[1], -1)
		if names == nil {
			names = [][]string{{"", ""}}
		}
		for row := range strings.Lines(table[2]) {
			cells := strings.Split(strings.Trim(row, "|\n"), "|")
			keys := codeSpan.FindAllStringSubmatch(cells[0], -1)
			if keys == nil || strings.TrimSpace(cells[len(cells)-1]) == "" {
				t.Errorf("a row lacks its key or its meaning: %s", row)
			}
			for _, name := range names {
				for _, key := range keys {
					full := join(name[1], key[1])
					if _, isRepeated := defaults[full]; isRepeated {
						t.Errorf("%s has two rows", full)
					}
					defaults[full] = strings.TrimSpace(cells[len(cells)-2])
				}
			}
		}
	}
	return defaults
}

// valuesOf returns each setting's value by its full name. Of an array of tables, it reads the first.
func valuesOf(name string, table reflect.Value, into map[string]reflect.Value) map[string]reflect.Value {
	for key, field := range fields(table) {
		inner := emptyElement(field)
		switch {
		case !isTable(inner) || len(fields(inner)) == 0: // retry_faults is a struct, and no table
			into[join(name, key)] = field
		case field.Kind() == reflect.Slice && field.Len() > 0:
			valuesOf(join(name, key), field.Index(0), into)
		default:
			valuesOf(join(name, key), inner, into)
		}
	}
	return into
}

func TestTheManualHasEveryKey(t *testing.T) {
	inManual := documented(t)
	inCode := valuesOf("", reflect.ValueOf(&Config{}).Elem(), map[string]reflect.Value{})
	for _, key := range slices.Sorted(maps.Keys(inCode)) {
		if _, ok := inManual[key]; !ok {
			t.Errorf("%s has no row in docs/configuration.md", key)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(inManual)) {
		if _, ok := inCode[key]; !ok {
			t.Errorf("docs/configuration.md has %s, which is no setting", key)
		}
	}
}

// A default that is written as code must be the program's, and an empty one must be unset. One in words depends on other settings.
func TestTheManualHasTheDefaults(t *testing.T) {
	const onlyWhatIsRequired = `
		client = [{name = "ann", keys = "key-of-ann-0123456789"}]
		proxy = [{path = "/app", url = "http://127.0.0.1:1"}]
		[[endpoint]]
		path = "/a"
		backend = 'exec:"%s"'
		method = [{name = "make", verify = {method = "find", ran = "true"}}]
		view = [{name = "all", method = "list"}]`
	program, _ := os.Executable()
	dir := t.TempDir()
	c, err := load(t, dir, fmt.Sprintf(onlyWhatIsRequired, program), Sources{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	c.Data, _ = filepath.Rel(dir, c.Data)
	pool := &c.Endpoints[0].Workers
	pool.Processes = pool.Source.(workers.Exec).Processes

	inManual := documented(t)
	checked := 0
	for key, value := range valuesOf("", reflect.ValueOf(c).Elem(), map[string]reflect.Value{}) {
		text := inManual[key]
		stated := reflect.New(value.Type()).Elem()
		if text != codeSpan.FindString(text) {
			continue
		}
		if text != "" {
			if err := parseInto(strings.Trim(text, "`"), stated); err != nil {
				t.Errorf("the default of %s: %v", key, err)
			}
		}
		checked++
		if fmt.Sprint(stated) != fmt.Sprint(value) { // which makes an empty list the same as none
			t.Errorf("the default of %s is %v, and docs/configuration.md has %q", key, value, text)
		}
	}
	if checked < 100 {
		t.Errorf("only %d defaults were checked", checked)
	}
}

func TestTheManualsExamplesLoad(t *testing.T) {
	pages, _ := filepath.Glob("../../../docs/*.md")
	servers, _ := filepath.Glob("../../../docs/servers/*.md")
	for _, page := range append(pages, servers...) {
		text := readPage(t, page)
		if filepath.ToSlash(page) != referencePage && settingsTable.MatchString(text) {
			t.Errorf("%s has a table of settings, which belongs in docs/configuration.md", page)
		}
		for _, example := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(text, -1) {
			dir := t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, "srgpd.key"), []byte(strings.Repeat("k", 43)), 0o600); err != nil {
				t.Fatal(err)
			}
			if _, err := load(t, dir, "demo = true\n"+example[1], Sources{}, nil); err != nil {
				t.Errorf("an example in %s: %v\n%s", page, err, example[1])
			}
		}
	}
}

func TestAnUnknownKeyInEveryTableGetsASuggestion(t *testing.T) {
	for key := range documented(t) {
		_, err := load(t, t.TempDir(), key+"x = 1", Sources{}, nil)
		if want := fmt.Sprintf("the nearest known key is %q", key[strings.LastIndex(key, ".")+1:]); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%sx: %v", key, err)
		}
	}
}
