package daemon_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/watch/usage"
)

// expectUsage waits, since a call's end may be counted after its caller is answered.
func (g *gateway) expectUsage(want []string, headers ...string) {
	g.Helper()
	var got []string
	defer func() {
		if g.Failed() {
			g.Log(strings.Join(got, "\n"))
		}
	}()
	rpctest.Eventually(g, "usage is as expected", func() bool {
		var report usage.Report
		if err := json.Unmarshal([]byte(g.do("GET", "/_/usage", "", headers...).is(200).Body), &report); err != nil {
			g.Fatal(err)
		}
		got = report.Warnings
		for _, r := range report.Rows {
			got = append(got, fmt.Sprintf("%s by %s/%s in %s: %d calls, %d faults, %d failed, %d refused",
				r.Method, r.Client, r.User, r.Format, r.Calls, r.Faults, r.Failed, r.Refused))
		}
		return slices.Equal(got, want)
	})
}

func multicallOf(calls ...[]any) string {
	var entries []any
	for _, c := range calls {
		entries = append(entries, map[string]any{"methodName": c[0], "params": c[1:]})
	}
	return call("system.multicall", entries)
}

func TestUsage(t *testing.T) {
	const admin, shop = "Authorization: Bearer key-of-ann-0123456789", "Authorization: Bearer key-of-shop-0123456789"
	const settings = "deny = ['retired']"
	g := start(t, "client = [{name = 'ann', keys = 'key-of-ann-0123456789', admin = true}, {name = 'shop', keys = 'key-of-shop-0123456789'}]", settings)
	g.post(xmlrpcCall("run", "a-secret"), shop, "User-Agent: till/1.0").is(200)
	g.post(call("run", "b"), shop, "Reference: b").is(200)
	g.post(call("run", "b"), shop, "Reference: b").is(200)
	g.post(`[{"jsonrpc": "2.0", "id": 1, "method": "faulty"}]`, shop).is(200)
	g.post(call("drop", "c"), shop).is(200)
	g.post(call("retired"), shop).is(403)
	g.post(multicallOf([]any{"inner", "d"}, []any{"inner", "e"}), admin).is(200)
	g.post(call("block", "f"), shop, "Wait: 0").is(202)
	<-g.backend.Blocked
	g.backend.Release()
	want := []string{
		"block by shop/ in JSON: 1 calls, 0 faults, 0 failed, 0 refused",
		"drop by shop/ in JSON: 1 calls, 0 faults, 1 failed, 0 refused",
		"faulty by shop/ in JSON-RPC 2.0: 1 calls, 1 faults, 0 failed, 0 refused",
		"inner by ann/ in JSON: 2 calls, 0 faults, 0 failed, 0 refused",
		"retired by shop/ in JSON: 1 calls, 0 faults, 0 failed, 1 refused",
		"run by shop/ in JSON: 2 calls, 0 faults, 0 failed, 0 refused",
		"run by shop/ in XML-RPC: 1 calls, 0 faults, 0 failed, 0 refused",
		"system.multicall by ann/ in JSON: 1 calls, 0 faults, 0 failed, 0 refused",
	}
	g.expectUsage(want, admin)
	g.reload(settings)
	g.restart(settings)
	g.expectUsage(want, admin)
	g.do("GET", "/_/usage", "", admin).is(200, "till/1.0", `"usual_ms"`, "!a-secret")

	g.do("GET", "/_/usage", "", shop).is(403)
	g.do("POST", "/_/usage", `{"action": "reset"}`, shop).is(403)
	g.do("POST", "/_/usage", `{"action": "clear"}`, admin).is(400)
	g.do("POST", "/_/usage", `{"action": "reset"}`, admin).is(200, `"rows":[]`)
	g.do("GET", "/_/audit", "", admin).is(200, "reset usage")
}

func TestUsageNamesOdoosOperations(t *testing.T) {
	g := start(t, "", "dialect = 'odoo'")
	g.post(call("execute_kw", "db", 7, "a-password", "sale.order", "create", []any{}), "Reference: r").is(200)
	g.post(call("system.multicall", []any{"junk"})).is(200)
	g.expectUsage([]string{
		"Methods of /b may be missing: some calls did not plainly name what they would run.",
		"(unreadable) by / in JSON: 1 calls, 0 faults, 0 failed, 0 refused",
		"sale.order.create by /uid 7 in JSON: 1 calls, 0 faults, 0 failed, 0 refused",
		"system.multicall by / in JSON: 1 calls, 0 faults, 0 failed, 0 refused",
	})
}
