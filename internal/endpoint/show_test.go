package endpoint

import (
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
)

func secretsTable(t *testing.T, name string, paths ...string) settings.Method {
	table := settings.Method{Name: []string{name}, Secrets: make([]settings.Selector, len(paths))}
	for i, path := range paths {
		if err := table.Secrets[i].UnmarshalText([]byte(path)); err != nil {
			t.Fatal(err)
		}
	}
	return table
}

// In each call, every "HIDE" must be masked, and all else must stay.
func TestShowMasksSecrets(t *testing.T) {
	s := settings.Default("/e")
	s.Aliases = map[string]string{"charge": "card.charge"}
	s.Methods = []settings.Method{
		{Name: []string{"pay"}, Guard: settings.Guard{Dedupe: 1}},
		secretsTable(t, "pay", "params[1]", "params[2][*].iban", "params[9].absent"),
		secretsTable(t, "p*", "params[0]"),
		secretsTable(t, "charge", "params[0]"),
		secretsTable(t, "hr.employee.create", "params[5][0].pin"),
	}
	for _, c := range [][3]string{
		{"", "pay", `"kept","HIDE",[{"iban":"HIDE","sum":1},{"iban":"HIDE"}]`},
		{"", "pay", `"kept","HIDE",{"iban":"HIDE"}`},
		{"", "post", `"HIDE","kept"`},
		{"", "card.charge", `"HIDE",5`},
		{"", "m", `[{"Password":"HIDE","a":{"api_key":"HIDE","accessToken":"HIDE"},"keywords":"k","passenger":"p"}]`},
		{"", "m", `"ftp://ann:HIDE@host/a:b@c","http://host:80/@ann"`},
		{"", "m", `["Authorization: HIDE","Accept: text/xml"],"ann:HIDE@proxy:3128","note: a token","x-api-key:HIDE"`},
		{"", "system.multicall", `[{"methodName":"pay","params":[1,"HIDE"]},"HIDE",` +
			`{"methodName":"system.multicall","params":[[{"methodName":"post","params":["HIDE"]}]]}]`},
		{"", "System.Multicall", `"HIDE","HIDE"`},
		{"odoo", "authenticate", `"db","ann","HIDE",{}`},
		{"odoo", "execute_kw", `"db",2,"HIDE","sale.order","create",[{"pin":1}]`},
		{"odoo", "execute_kw", `"db",2,"HIDE","hr.employee","create",[{"pin":"HIDE"}]`},
		{"odoo", "execute_kw", `"db",2,"HIDE","hr.employee","create",[[{"pin":"HIDE"},{"pin":"HIDE"}]]`},
		{"odoo", "execute", `"db",2,"HIDE","hr.employee","create",{"pin":"HIDE"}`},
		{"odoo", "execute", `"db",2,"HIDE","res.users","change_password","HIDE","HIDE"`},
		{"odoo", "execute", `"HIDE","HIDE","HIDE"`},
		{"odoo", "create_database", `"HIDE","db",false,"en_US","HIDE"`},
		{"wordpress", "wp.newPost", `1,"ann","HIDE",{"post_title":"t","post_password":"HIDE"}`},
		{"wordpress", "wp.getUsersBlogs", `"ann","HIDE"`},
		{"wordpress", "system.multicall", `[{"methodName":"wp.editPage","params":[1,2,"ann","HIDE"]}]`},
		{"aria2", "aria2.addUri", `"token:HIDE",["http://host/f"],{"http-passwd":"HIDE"}`},
		{"aria2", "aria2.remove", `"2089b05ecca3d829"`},
		{"tryton", "common.db.login", `"ann","HIDE"`},
		{"dokuwiki", "dokuwiki.login", `"ann","HIDE"`},
	} {
		preset, err := dialect.Named(c[0])
		if err != nil {
			t.Fatal(err)
		}
		request := `{"method":"` + c[1] + `","params":[` + c[2] + "]}\n"
		want := strings.NewReplacer("token:HIDE", string(masked), "HIDE", string(masked)).Replace(request)
		got, err := New(s, Config{Preset: preset}).Show(call.Payload{Format: call.JSON, Body: []byte(request)})
		if string(got) != want || err != nil {
			t.Errorf("%s:\n got %s, %v\nwant %s", c[0], got, err, want)
		}
	}
}

func TestShowGivesAnOddScalarAsItsText(t *testing.T) {
	const body = `<methodCall><methodName>m</methodName><params><param><value><int>many</int></value></param></params></methodCall>`
	got, err := New(settings.Default("/e"), Config{}).Show(call.Payload{Format: call.XMLRPC, Body: []byte(body)})
	if want := `{"method":"m","params":["many"]}` + "\n"; string(got) != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}
