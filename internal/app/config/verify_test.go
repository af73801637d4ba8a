package config

import (
	"strings"
	"testing"
)

func TestMistakesInAVerifyTable(t *testing.T) {
	const start = "[[endpoint]]\npath = '/a'\nbackend = 'xmlrpc+http://127.0.0.1:1'\n" +
		"[[endpoint.method]]\nname = 'create'\n[endpoint.method.verify]\n"
	const sound = "method = 'find'\nran = 'size(response) == 1'\n"
	for table, want := range map[string]string{
		"":                                       ":6: verify needs a method",
		"method = 'find'":                        ":6: verify needs ran",
		"method = 'create'\nran = 'true'":        ":7: verify.method must only read",
		"method = 'find'\nran = 'size(response'": ":8: verify.ran: Syntax error",
		"method = 'find'\nran = '1'":             ":8: verify.ran: it must give true or false, and gives int",
		sound + "params = '[response]'":          ":9: verify.params: undeclared reference to 'response', at character 2",
		sound + "params = 'method'":              ":9: verify.params: it must give a list",
		sound + "then = 'rerun'":                 ":9: verify.then needs quiet",
		sound + "then = 'rerun'\nquiet = '1m'":   ":9: verify.then needs absent",
		sound + "then = 'retry'\nquiet = '1m'":   `:9: verify.then is "rerun", "release" or "unknown"`,
		sound + "quite = '1m'":                   "quiet",
	} {
		_, err := load(t, t.TempDir(), start+table, Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v\nwant %s", table, err, want)
		}
	}
	if _, err := load(t, t.TempDir(), start+sound, Sources{}, nil); err != nil {
		t.Error(err)
	}
}
