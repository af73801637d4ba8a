package config

import (
	"strings"
	"testing"
)

func TestMistakesInAMapping(t *testing.T) {
	const api = "[[endpoint]]\npath = '/a'\nbackend = 'rest+http://127.0.0.1:1'\n"
	const method = "[[endpoint.method]]\nname = 'get'\n"
	const table = method + "[endpoint.method.http]\n"
	const sound = table + "verb = 'GET'\npath = '/a'\n"
	const get = api + table + "verb = 'GET'\n"
	xmlrpc := strings.Replace(api, "rest", "xmlrpc", 1)
	for text, want := range map[string]string{
		api:                         ":3: a rest backend needs an [endpoint.method.http] table",
		api + table:                 `:6: http.verb is one of GET, POST, PUT, PATCH, DELETE, not ""`,
		api + table + "verb = 'GO'": ":7: http.verb is one of",
		get:                         ":6: http needs a path",

		get + "path = '/orders/{id}'":                                           ":8: http.path: a path with a value in it is written as",
		get + "path = 'orders'":                                                 ":8: http.path: undeclared reference to 'orders'",
		get + "path = 'params[0]'":                                              ":8: http.path: it must start with a string that starts with /",
		get + `path = "'/a/%s'.format(params)"`:                                 ":8: http.path: it must start with",
		get + `path = "size(params) > 0 ? '/a' : 'b'"`:                          ":8: http.path: it must start with",
		get + `path = "'/a?id=' + params[0]"`:                                   ":8: http.path: \"/a?id=\" has a character that a path cannot",
		get + `path = "'/a/' + "`:                                               ":8: http.path: Syntax error",
		get + `path = "'/a/' + 1 + parms[0]"`:                                   ":8: http.path: undeclared reference to 'parms'",
		api + sound + "query = '[1]'":                                           ":9: http.query: it must give a map",
		api + sound + "query = 'response'":                                      ":9: http.query: undeclared reference to 'response'",
		api + sound + "headers.X-Id = '[1]'":                                    ":9: http.headers.X-Id: it must give a string",
		api + sound + "headers.Content-Length = '1'":                            "the gateway handles Content-Length itself",
		api + sound + "headers.host = 'params[0]'":                              "other than Host",
		api + sound + "headers = {a = '1', A = '2'}":                            "one expression for each name",
		api + sound + "headers.a = ''":                                          "one expression for each name",
		api + sound + "body = 'params'":                                         ":9: a GET has no body",
		api + sound + "result = 'response.'":                                    ":9: http.result: Syntax error",
		api + sound + "bdy = 'params'":                                          "body",
		api + sound + "fault_on = [200]":                                        ":9: ",
		api + "retry_on = [409]\nfault_on = 409\n" + sound:                      ":5: 409 is in fault_on, and in retry_on",
		api + "aliases.get = 'other'\n" + sound:                                 ":7: an http table goes with a method's own name",
		api + "pass_query = true\n" + sound:                                     ":4: pass_query is for",
		api + sound + sound:                                                     ":10: an earlier [[endpoint.method]] matches this name",
		api + sound + "[endpoint.method.verify]\nmethod = 'find'\nran = 'true'": `is "find", which has no [endpoint.method.http] table`,

		xmlrpc + sound:                          ":6: an http table is for a backend that starts with rest+http://",
		xmlrpc + "fault_on = [400]":             ":4: fault_on is for a rest backend",
		xmlrpc + "dialect = 'odoo-json2'":       ":4: odoo-json2 is for a backend such as",
		xmlrpc + method + "params = ['a', 'a']": `:6: params names each parameter once, and "a" is blank or repeated`,
		xmlrpc + "write.params = 'named'":       ":4: endpoint.write: params is written as one of as-sent, name, position",

		api + "dialect = 'odoo-json2'\n" + sound:                              ":7: an http table is for",
		api + "dialect = 'odoo-json2'\ncredentials.bearer = 'k'":              "each call's password is its API key",
		strings.Replace(api, ":1", ":1/json/2", 1) + "dialect = 'odoo-json2'": ":3: with odoo-json2, the backend is Odoo's own address",
	} {
		_, err := load(t, t.TempDir(), text, Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v\nwant %s", text, err, want)
		}
	}
	if _, err := load(t, t.TempDir(), api+sound, Sources{}, nil); err != nil {
		t.Error(err)
	}
}
