//go:build unix

package main

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

// What srgpd verify prints. With no key it asks nothing.
const (
	concludedRan    = "concluded: it ran, and its caller would get "
	concludedAbsent = "concluded: it is absent"
	provesNothing   = "this proves nothing"
	cannotAsk       = "verify.params cannot be worked out"
	hasNoKey        = "it has no key of its own"
)

// verifyTrial tries the verify table that srgpd init wrote for a daemon.
type verifyTrial struct {
	*process
	path string
}

var verifyTable = regexp.MustCompile(`(?s)\[endpoint\.method\.verify\]\n.*?\ngive_up`)

// newVerifyTrial also checks that a server's page shows the same table.
func newVerifyTrial(t *testing.T, p *process, path, page string) verifyTrial {
	table := strings.TrimSuffix(verifyTable.FindString(p.settings()), "give_up")
	text, err := os.ReadFile("../../docs/servers/" + page)
	if err != nil || table == "" || !strings.Contains(string(text), table) {
		t.Errorf("%s lacks the table that init writes: %v\n%s", page, err, table)
	}
	return verifyTrial{p, path}
}

// settings is the file of a daemon that configured started.
func (p *process) settings() string {
	text, err := os.ReadFile(p.args[1])
	if err != nil {
		p.t.Fatal(err)
	}
	return string(text)
}

func (v verifyTrial) expect(call string, want ...string) {
	v.t.Helper()
	status := 0
	if want[0] == provesNothing || want[0] == cannotAsk || want[0] == hasNoKey {
		status = 1
	}
	v.order(status, append([]string{"verify", v.path, call}, v.args...), want...)
}

// send makes a call in JSON, and returns its response as JSON.
func (v verifyTrial) send(call string, headers ...string) string {
	v.t.Helper()
	var answer struct{ Response json.RawMessage }
	reply := rpctest.Do(v.t, "POST", v.url+v.path, call, append(headers, "Wait: 60")...).Expect(v.t, 200, `{"response":`)
	if err := json.Unmarshal([]byte(reply.Body), &answer); err != nil {
		v.t.Fatal(err)
	}
	return string(answer.Response)
}

func ranWith(response string) string { return concludedRan + `{"response":` + response + "}" }

func (s shop) testVerifyTable(t *testing.T) {
	v := newVerifyTrial(t, initialised(t, withLogin(s.Address)+"/shop/"), "/shop", "tryton.md")
	v.env = []string{"SRGPD_VERIFY_USER=" + servertest.User + ":" + servertest.Password}
	context := map[string]any{"company": 1}
	create := func(orders ...map[string]any) string { return rpctest.Call("model.sale.sale.create", orders, context) }
	with := func(field string, value any) map[string]any {
		values := order("LOST-1")
		values[field] = value
		return values
	}

	both := create(order("LOST-1"), order("LOST-2"))
	v.expect(both, concludedAbsent)
	ids := v.send(both, basicLogin)
	v.expect(both, ranWith(ids))
	v.send(rpctest.Call("model.sale.sale.cancel", json.RawMessage(ids), context), basicLogin)
	v.expect(both, ranWith(ids))

	v.expect(create(order("LOST-1"), order("LOST-3")), provesNothing)
	v.expect(create(with("party", 2)), provesNothing)
	v.expect(create(with("reference", "")), hasNoKey)
	v.expect(create(with("reference", nil)), hasNoKey)
	v.expect(create(order("LOST-1"), map[string]any{"party": 1}), hasNoKey)
}

func (b blog) testVerifyTable(t *testing.T) {
	v := newVerifyTrial(t, initialised(t, "http://"+b.Address+"/xmlrpc.php"), "/xmlrpc.php", "wordpress.md")
	call := func(method string, argument any) string {
		return rpctest.Call(method, 1, servertest.User, servertest.Password, argument)
	}
	marked := func(key, kind, status string) string {
		content := "<!-- post-key:" + key + "; -->Q&A"
		return call("wp.newPost", map[string]any{"post_content": content, "post_type": kind, "post_status": status})
	}

	for key, status := range map[string]string{"a-10": "draft", "a-11": "publish", "a-12": "private", "a-13": "pending"} {
		post := marked(key, "post", status)
		v.expect(post, concludedAbsent)
		id := v.send(post)
		v.expect(post, ranWith(id))
		v.send(call("wp.deletePost", json.RawMessage(id))) // which moves it to the trash
		v.expect(post, ranWith(id))
	}
	page := marked("b", "page", "draft")
	v.expect(page, ranWith(v.send(page)))
	v.expect(marked("a-1", "post", "draft"), concludedAbsent)

	v.send(marked("a-10", "post", "publish"))
	v.expect(marked("a-10", "post", "draft"), provesNothing)
	v.expect(marked("", "post", "draft"), cannotAsk)
	v.expect(call("wp.newPost", map[string]any{"post_content": "Q&A"}), cannotAsk)
	v.expect(call("wp.newPost", map[string]any{"post_title": "Q&A"}), cannotAsk)
}

func testAria2sVerifyTable(t *testing.T, p *process, files string) {
	v := newVerifyTrial(t, p, "/rpc", "aria2.md")
	links := []string{files + "/other.txt"}
	add := func(gid string) string {
		return rpctest.Call("aria2.addUri", "token:s", links, map[string]any{"gid": gid, "pause": true})
	}

	const gid = "2089b05ecca3d829"
	v.expect(add(gid), provesNothing)
	v.expect(add(gid), ranWith(v.send(add(gid))), gid)
	v.expect(add(gid[:4]), cannotAsk)
	v.expect(rpctest.Call("aria2.addUri", "token:s", links), cannotAsk)
	v.expect(rpctest.Call("aria2.addUri", "token:s", links, map[string]any{"pause": true}), cannotAsk)
}

// The stand-in has one order, and answers search_read as Odoo's source says.
func TestOdoosVerifyTable(t *testing.T) {
	t.Parallel()
	const found = `<value><struct><member><name>id</name><value><int>42</int></value></member><member><name>partner_id</name>
		<value><array><data><value><int>7</int></value><value>Ann</value></data></array></value></member></struct></value>`
	var odoo *rpctest.Receiver
	odoo = rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		var rows string
		if strings.Contains((<-odoo.Got).Body, ">WEB-1<") {
			rows = found
		}
		_, _ = io.WriteString(w, "<methodResponse><params><param><value><array><data>"+rows+
			"</data></array></value></param></params></methodResponse>")
	})
	const path = "/xmlrpc/2/object"
	v := newVerifyTrial(t, initialised(t, odoo.URL+path, "dialect = 'odoo'"), path, "odoo.md")
	create := func(method string, argument any) string {
		return rpctest.Call(method, "db", 2, "password", "sale.order", "create", []any{argument})
	}
	values := func(reference any, partner int) map[string]any {
		return map[string]any{"client_order_ref": reference, "partner_id": partner}
	}

	v.expect(create("execute_kw", values("WEB-1", 7)), ranWith("42"),
		`"sale.order","search_read",[[["client_order_ref","=","WEB-1"]]],{"context":{"active_test":false}`)
	v.expect(create("execute_kw", values("WEB-2", 7)), concludedAbsent)
	v.expect(create("execute_kw", values("WEB-1", 8)), provesNothing)
	v.expect(create("execute", values("WEB-1", 7)), provesNothing) // whose answer is a list
	v.expect(create("execute_kw", []any{values("WEB-1", 7)}), cannotAsk)
	v.expect(create("execute_kw", values(false, 7)), hasNoKey)
	v.expect(create("execute_kw", values("", 7)), hasNoKey)
	v.expect(create("execute_kw", map[string]any{"partner_id": 7}), hasNoKey)
}
