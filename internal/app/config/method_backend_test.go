package config

import (
	"strings"
	"testing"
)

const movingStart = "[[endpoint]]\npath = '/a'\nbackend = 'xmlrpc+http://old:1/x'\nidempotent = ['get*']\ncredentials.bearer = 'secret'\n" +
	"headers.X-Key = 'key'\nrefuse_on = [404]\n[[endpoint.method]]\n"

func TestMistakesInAMethodsBackend(t *testing.T) {
	const get, beside = "name = 'getOrder'\n", "'jsonrpc+http://old:1/json'\n"
	for table, want := range map[string]string{
		get + "backend = 'http://new'":                   ":10: a method's backend must say what it speaks",
		get + "backend = ''\ntimeout = '1s'":             ":10: a method's backend must start with",
		get + "backend = 'exec:worker'":                  ":10: a method's backend must be dialled",
		get + "backend = 'jsonrpc+http://new/'":          ":8: jsonrpc+http://new/ is another server, so it is not sent the endpoint's credentials",
		get + "compare = 'xmlrpc+https://old:1/x'":       ":8: xmlrpc+https://old:1/x is another server",
		get + "compare = 'xmlrpc+http://old:1/x'":        ":10: compare is the endpoint's backend",
		get + "backend = 'xmlrpc+http://a:b@old:1/x'":    ":10: xmlrpc+http://old:1/x is already reached with other credentials",
		get + "timeout = '1s'\nignore = ['a']":           ":11: ignore needs compare",
		get + "timeout = '1s'\ncredentials.bearer = 'b'": ":8: a method's credentials",

		"name = 'create'\ncompare = " + beside:           `:10: compare runs each call twice, and the endpoint's idempotent does not cover "create"`,
		"name = ['getA', 'g*']\ncompare = " + beside:     `:10: compare runs each call twice, and the endpoint's idempotent does not cover "g*"`,
		"name = 'system.multicall'\nbackend = " + beside: ":9: system.multicall has no backend of its own",

		get + "compare = " + beside + "ignore = ['response[0]']":                                                            `:11: ignore: "response[0]" is not`,
		get + "compare = " + beside + "backend = " + beside:                                                                 ":10: compare is the method's own backend",
		get + "backend = " + beside + "credentials.pass_through = true":                                                     ":11: a method's pass_through",
		get + "backend = " + beside + "credentials.check = 'x'":                                                             ":11: credentials.check belongs to the endpoint",
		get + "backend = " + beside + "dialect = 'trython'":                                                                 `:11: "trython" is not a dialect`,
		get + "backend = " + beside + "retry_on = [200]":                                                                    ":11: endpoint.method.retry_on",
		get + "backend = 'rest+http://old:1/api'":                                                                           `:8: "getOrder" is sent to a rest backend, and has no`,
		get + "compare = 'rest+http://old:1'\ndialect = 'odoo-json2'":                                                       ":8: with odoo-json2, each call's password",
		get + "backend = 'rest+http://old:1'\nhttp = {verb = 'GET', path = '/o'}\nverify = {method = 'find', ran = 'true'}": ":12: a lookup goes to its call's backend",

		"name = 'get*'\nbackend = " + beside + "[[endpoint.method]]\n" + get + "backend = 'srgp+http://old:1'": ":12: an earlier [[endpoint.method]]",
	} {
		_, err := load(t, t.TempDir(), movingStart+table, Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v\nwant %s", table, err, want)
		}
	}
}

func TestOnlyTheSameServerInheritsSecretsAndProofs(t *testing.T) {
	for table, inherits := range map[string]bool{
		"backend = 'jsonrpc+http://OLD:1/json'":                   true,
		"backend = 'jsonrpc+http://old:2/json'\ncredentials = {}": false,
		"compare = 'jsonrpc+https://old:1/x'\ncredentials = {}":   false,
		"backend = 'jsonrpc+http://ann:pw@new/'":                  false,
	} {
		c, err := load(t, t.TempDir(), movingStart+"name = 'get*'\n"+table, Sources{}, nil)
		if err != nil {
			t.Fatal(table, err)
		}
		b, m := c.Endpoints[0].MethodBackends[0], c.Endpoints[0].Methods[0]
		for _, has := range []bool{b.Credentials.Authorization == "Bearer secret", len(b.Headers) > 0, b.RefuseOn != nil, !b.Isolated} {
			if has != inherits || strings.Contains(m.Backend, "pw") {
				t.Errorf("%s gave %+v", table, b)
			}
		}
	}
}
