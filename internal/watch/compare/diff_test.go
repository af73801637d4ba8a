package compare

import (
	"fmt"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/xpc"
)

func differences(t *testing.T, a, b string, ignored ...string) string {
	read := func(text string) xpc.Message {
		if !strings.HasPrefix(text, `{"fault"`) {
			text = `{"response": ` + text + "}"
		}
		message, err := xpc.DecodeJSON([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return message
	}
	var ignore []Ignore
	for _, text := range ignored {
		path, err := ParseIgnore(text)
		if err != nil {
			t.Fatal(err)
		}
		ignore = append(ignore, path)
	}
	var found []string
	for _, d := range diff(read(a), read(b), ignore) {
		found = append(found, d.Kind+" "+d.Path)
	}
	return strings.Join(found, "; ")
}

func TestDiff(t *testing.T) {
	for _, c := range [][3]string{
		{`{"a": 1, "b": [2]}`, `{"b": [2], "a": 1}`, ""},
		{`[{"n": 1}, {"n": 2}]`, `[{"n": 3}, {"n": 4}, 5]`, "length response; value response[*].n"},
		{`{"a": 1, "b": null}`, `{"a": 1.0, "c": null}`, "type response.a; missing response.b; extra response.c"},
		{`{"party.": {"name": "x"}}`, `{"party.": {"name": "y"}}`, `value response["party."].name`},
		{`{"ann@example.org": 1, "4711": 1, "WEB-1042": 1, "Ann Lee": 1}`, `{}`, "missing response.*"},
		{`{"fault": {"code": 1, "text": "a"}}`, `{"fault": {"code": 2, "text": "b"}}`, "value fault.code; value fault.text"},
		{`1`, `{"fault": {"code": 1, "text": "a"}}`, "fault response"},
	} {
		got := differences(t, c[0], c[1])
		if got != c[2] {
			t.Errorf("%s and %s: %q, want %q", c[0], c[1], got, c[2])
		}
		// A path can be copied from the report into ignore. That only one answer is a fault cannot be ignored.
		for _, found := range strings.Split(got, "; ") {
			if kind, path, _ := strings.Cut(found, " "); got != "" && kind != oneFault && strings.Contains(differences(t, c[0], c[1], path), found) {
				t.Errorf("%s is not ignored", path)
			}
		}
	}
}

func TestIgnoreLeavesTheRest(t *testing.T) {
	const a, b = `[{"at": 1, "n": 1, "lines": [{"at": 1}]}]`, `[{"at": 2, "n": 2, "lines": [{"at": 2}]}]`
	for ignored, want := range map[string]string{
		"at":             "value response[*].n",
		"response[*].at": "value response[*].n; value response[*].lines[*].at",
	} {
		if got := differences(t, a, b, ignored); got != want {
			t.Errorf("without %s: %q, want %q", ignored, got, want)
		}
	}
}

func TestTheTableIsBoundedAndSaysSo(t *testing.T) {
	var all table
	for i := range 2 * maxRows {
		all.add(&Row{Method: fmt.Sprint("m", i), Different: 1, Differences: []Seen{{Difference: Difference{Path: fmt.Sprint(i)}}}})
	}
	rest := all.Rows[len(all.Rows)-1]
	if len(all.Rows) != maxRows+1 || rest.Method != "" || rest.Different != maxRows || len(rest.Differences) != maxDifferences || !rest.MoreDifferences {
		t.Errorf("%d rows, and the last is %+v", len(all.Rows), rest)
	}
}

func FuzzParseIgnore(f *testing.F) {
	for _, seed := range []string{"write_date", `response[*]["party."].*`, "fault.text", "response[", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if path, err := ParseIgnore(text); err == nil && !path.matches(path.steps) {
			t.Errorf("%q does not match itself", text)
		}
	})
}
