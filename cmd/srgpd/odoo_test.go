//go:build unix

package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// TestOdooJSON2 runs the settings of the manual's page, before a stand-in.
func TestOdooJSON2(t *testing.T) {
	t.Parallel()
	standIn, err := os.ReadFile("testdata/odoo/standin.py")
	if err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile("../../docs/servers/odoo-json2.md")
	if err != nil {
		t.Fatal(err)
	}
	odoo := strings.TrimSuffix(strings.TrimPrefix(startPython(t, string(standIn)), "xmlrpc+"), "/RPC2")
	_, settings, _ := strings.Cut(string(page), "```toml\n")
	settings, _, _ = strings.Cut(settings, "```")
	// The stand-in has ended a call by the time that it hangs up.
	settings = strings.NewReplacer("http://127.0.0.1:8069", odoo, `quiet = "3m"`, `quiet = "100ms"`).Replace(settings)
	p := configured(t, settings+"[[endpoint.method]]\nname = 'res.partner.write'\nparams = ['ids', 'values']\n")

	t.Run("Python, with /doc-bearer", func(t *testing.T) { runScript(t, "odoo/client.py", "", p.url, "ann", "key-of-ann") })
	t.Run("Python, without", func(t *testing.T) { runScript(t, "odoo/client.py", "", p.url, "bob", "key-of-bob") })
	t.Run("odoo-xmlrpc-ts", func(t *testing.T) { runScript(t, "odoo/client.cjs", "odoo-xmlrpc-ts", p.url) })

	create := func(reference string) string {
		values := map[string]any{"partner_id": 1, "client_order_ref": reference}
		return xmlrpcCall(t, "execute_kw", "shop", 2, "key-of-ann", "sale.order", "create", []any{values})
	}
	t.Run("a lost create", func(t *testing.T) {
		for reference, decision := range map[string]string{"LOST-AFTER": "ran", "LOST-BEFORE": "rerun"} {
			first := rpctest.Do(t, "POST", p.url+"/xmlrpc/2/object", create(reference), "Cookie: session_id=1").
				Expect(t, 200, "Call-Verified: "+decision, "<param><value><int>")
			rpctest.Do(t, "POST", p.url+"/xmlrpc/2/object", create(reference), "Cookie: session_id=1").Expect(t, 200, first.Body)
			if orders := rpctest.Do(t, "GET", odoo+"/orders", "").Body; strings.Count(orders, reference) != 1 {
				t.Errorf("want one %s among %s", reference, orders)
			}
		}
	})
	t.Run("common runs no model's method", func(t *testing.T) {
		rpctest.Do(t, "POST", p.url+"/xmlrpc/2/common", create("ROUND")).Expect(t, 200, "Method not available")
		rpctest.Do(t, "GET", odoo+"/orders", "").Expect(t, 200, "!ROUND")
	})
	t.Run("/jsonrpc", func(t *testing.T) {
		call := func(service, method, args string) rpctest.Answer {
			const request = `{"jsonrpc":"2.0","method":"call","id":9,"params":{"service":%q,"method":%q,"args":[%s]}}`
			return rpctest.Do(t, "POST", p.url+"/jsonrpc", fmt.Sprintf(request, service, method, args))
		}
		call("common", "login", `"shop","ann","key-of-ann"`).Expect(t, 200, `"id":9,"result":2}`)
		call("object", "execute", `"shop",2,"key-of-ann","res.users","read",[6],["login"]`).Expect(t, 200, `"login": "bob"`)
		call("object", "execute", `"shop",2,"key-of-ann","sale.order","read",[999]`).
			Expect(t, 200, `"data":{"name":"odoo.exceptions.MissingError","message":"That record is gone."`)
		call("object", "execute", `"shop",2,"wrong","sale.order","read",[1]`).Expect(t, 200, `"name":"odoo.exceptions.AccessDenied"`)
		// This endpoint has no params list for the override.
		call("object", "execute", `"shop",2,"key-of-ann","res.partner","write",[1],{}`).Expect(t, 200, "missing a required argument")
	})
	t.Run("init", func(t *testing.T) {
		printed, err := newProcess(t).command("init", "--key-file=", "--data", "/var/lib/o'clock", "--dialect", "odoo-json2", odoo).Output()
		if err != nil || !strings.Contains(string(printed), `data = "/var/lib/o'clock"`) {
			t.Fatalf("%v: %s", err, printed)
		}
		drafted := configured(t, string(printed))
		rpctest.Do(t, "POST", drafted.url+"/xmlrpc/2/common", xmlrpcCall(t, "version")).Expect(t, 200, "19.0")
		rpctest.Do(t, "POST", drafted.url+"/xmlrpc/2/object", create("LOST-AFTER-INIT")).Expect(t, 200, "Call-Verified: ran")
	})
}
