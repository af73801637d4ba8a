//go:build unix

package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

func TestDokuWiki(t *testing.T) {
	t.Parallel()
	const path = "/lib/exe/xmlrpc.php"
	wiki := servertest.StartDokuWiki(t)
	p := initialised(t, withLogin(wiki.Address)+path, "dialect = 'dokuwiki'", "credentials.check = 'dokuwiki.getVersion'")
	post := func(body string, headers ...string) rpctest.Answer {
		return rpctest.Do(t, "POST", p.url+path, body, append(headers, "Wait: 60")...)
	}

	appendLine := xmlrpcCall(t, "dokuwiki.appendPage", "notes", "line;", map[string]any{"sum": "", "minor": false})
	post(appendLine).Expect(t, 401, "Call-State: undelivered")
	post(appendLine, basicLogin).Expect(t, 200, "<boolean>1</boolean>")
	post(appendLine, basicLogin, "Cookie: DokuWiki=new").Expect(t, 200, "<boolean>1</boolean>")
	if got := wiki.Page("notes"); got != "line;" {
		t.Errorf("the page is %q", got)
	}

	// Written in the usual way, each of these would be dropped in silence.
	post(rpctest.Call("wiki.putPage", "number", 5_000_000_000, map[string]any{}), basicLogin).Expect(t, 200, "true")
	post(rpctest.Call("wiki.getPage", "number"), basicLogin).Expect(t, 200, `"5000000000"`)
	post(rpctest.Call("wiki.putPage", nil, "text"), basicLogin).Expect(t, 400, "cannot carry nil")

	// Its 403 comes with what looks like an answer, so only refuse_on can tell that nothing ran.
	strict := configured(t, fmt.Sprintf(`[[endpoint]]
path = "/wiki"
backend = "xmlrpc+%s"
refuse_on = [401, 403]`, withLogin(wiki.Address)+path))
	forbidden := xmlrpcCall(t, "wiki.putPage", "closed", "text", map[string]any{})
	post(forbidden, basicLogin).Expect(t, 200, "Call-State: done", "<struct>")
	rpctest.Do(t, "POST", strict.url+"/wiki", forbidden).Expect(t, 403, "Call-State: undelivered")

	said, err := newProcess(t).command("init", "--key-file=", "http://admin:wrong@"+wiki.Address+path).CombinedOutput()
	if err == nil || !strings.Contains(string(said), "does not accept the credentials") {
		t.Errorf("init with a wrong password: %v\n%s", err, said)
	}
}
