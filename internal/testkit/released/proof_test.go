//go:build promises && unix

package released

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// These tests show that each check can fail. They break copies of the first
// release, since its source, unlike today's, will always have the text to replace.

type edit struct{ file, old, new string }

func brokenCopy(t *testing.T, edits ...edit) tree {
	broken := tree{name: "broken", dir: t.TempDir()}
	must(t, checkOut(releases[0].name, broken.dir))
	for _, e := range edits {
		if e.old == "" {
			rpctest.WriteFile(t, broken.path(e.file), e.new)
			continue
		}
		source := readFile(t, broken.path(e.file))
		if !strings.Contains(source, e.old) {
			t.Fatalf("%s lacks %q", e.file, e.old)
		}
		must(t, os.WriteFile(broken.path(e.file), []byte(strings.ReplaceAll(source, e.old, e.new)), 0o600))
	}
	must(t, broken.build())
	return broken
}

// expectReports checks that each text is in one of a check's reports.
func expectReports(t *testing.T, c check, broken tree, texts ...string) {
	t.Helper()
	reports := strings.Join(c(t, releases[0], broken), "\n")
	for _, text := range texts {
		if !strings.Contains(reports, text) {
			t.Errorf("want %q among the reports:\n%s", text, reports)
		}
	}
}

func TestBrokenProgramsAreCaught(t *testing.T) {
	const moved = `package funcs
		type Moved struct { Func any; Help string; Params List; Idempotent bool }
		type List []string
		type View struct{ *Session }
		func (View) Set(name string, value int) error { return nil }`
	broken := brokenCopy(t,
		edit{"srgp/server/context.go", "func Progress(", "func progress("},
		// Two types move behind aliases. A field of one changes, and a method of the other.
		edit{"internal/funcs/moved.go", "", moved},
		edit{"srgp/server/server.go", "type Method struct {", "type Method = funcs.Moved\ntype unused struct {"},
		edit{"srgp/server/context.go", "type Session struct{", "type Session = funcs.View\ntype old struct{"},
		edit{"srgp/server/context.go", "func (s Session)", "func (s old)"},
		edit{"srgp/server/context.go", "Session{funcs.", "Session{Session: funcs."},

		edit{"cmd/srgpd/main.go", "AllowAnonymous", "Anonymous"},
		edit{"cmd/srgpd/main.go", "Compact compactCommand", "Shrink compactCommand"},
		edit{"internal/cli/call.go", ` short:"r"`, ""},
		edit{"internal/cli/operator.go", "SRGPD_URL", "SRGPD_GATEWAY"},
		edit{"internal/config/config.go", `toml:"timezone"`, `toml:"zone"`},
		edit{"internal/config/workers.go", `toml:"processes"`, `toml:"count"`},
		edit{"internal/config/load.go", `sources.Getenv("SRGPD_PROXY")`, `""`},
	)
	expectReports(t, checkAPI, broken, "./srgp/server.Progress: removed", "SERVER_Method.Params: changed", ".Set: changed")
	expectReports(t, checkPrograms, broken, "undefined: server.Progress")
	expectReports(t, checkFlags, broken, "unknown flag --allow-anonymous", "argument compact", "unknown flag -r", "reads $SRGPD_URL")
	expectReports(t, checkManual, broken, `docs/configuration.md, block 1`)
	expectReports(t, checkKeys, broken, `unknown key "endpoint.workers.processes"`, "SRGPD_PROXY is no longer read")
}

func TestBrokenDataIsCaught(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		edits   []edit
		reports []string
	}{
		"fingerprint": {
			[]edit{{"internal/endpoint/fingerprint.go", "h.number('N', 0)", "h.number('N', 1)"}},
			[]string{"a call in JSON: the status was 200, and is 400", `the backend ran "mail" 2 times, want 1`},
		},
		"derived Reference": {
			[]edit{{"internal/endpoint/reference.go", "url.QueryEscape(", "url.PathEscape("}},
			[]string{`the backend ran "S 1/ü" 2 times, want 1`},
		},
		"stored fields": {
			[]edit{
				{"internal/store/layout/record.go", "&r.Request.Zone, &r.Result.Zone", "&r.Request.Zone, new(string)"},
				{"internal/backend/xmlrpc/cookies.go", `= "cookie "`, `= "cookie:"`},
			},
			[]string{"reply of every type: the body was", "a new call in the session: want"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			killed := handover{from: directory, stop: syscall.SIGKILL}
			expectReports(t, killed.check(""), brokenCopy(t, c.edits...), c.reports...)
		})
	}
}
