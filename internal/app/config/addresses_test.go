package config

import (
	"strings"
	"testing"
)

func TestAListOfAddresses(t *testing.T) {
	file := func(first, second, more string) string {
		return "[[endpoint]]\npath = '/b'\nbackend = [\n  '" + first + "',\n  '" + second + "',\n]\n" + more
	}
	const first = "xmlrpc+http://one"
	for _, c := range []struct{ first, second, more, want string }{
		{first, "srgp+http://two", "", ":5: the addresses of /b must speak one protocol, not xmlrpc and srgp"},
		{first, "xmlrpc+http://me:hunter2@one/RPC2?x", "", ":5: xmlrpc+http://one/RPC2 is listed twice"},
		{first, "exec:worker", "", ":5: only backends that are dialled"},
		{"demo:", first, "", ":5: only backends that are dialled"},
		{first, "http://me:hunter2@two", "", ":5: address 2 of /b must say what it speaks"},
		{first, "", "", ":5: address 2 of /b must start with"},
		{"", first, "moved_to = '/c'", ":3: the backend of /b must start with"},
		{first, "xmlrpc+unix:///socket", "via_proxy = 'proxy:3128'", ":5: xmlrpc+unix:///socket cannot be reached through via_proxy"},
		{first, "xmlrpc+http://me:hunter2@two", "credentials.pass_through = true", ":5: a backend's credentials are"},
	} {
		_, err := load(t, t.TempDir(), file(c.first, c.second, c.more), Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q and %q: got %v, want %q", c.first, c.second, err, c.want)
		}
	}
	if _, err := load(t, t.TempDir(), "[[endpoint]]\npath = '/b'\nbackend = []", Sources{}, nil); err == nil || !strings.Contains(err.Error(), ":1: /b needs a backend") {
		t.Errorf("an empty list: %v", err)
	}

	c, err := load(t, t.TempDir(), file(first, " xmlrpc+http://me:hunter2@two ", "via_proxy = 'proxy:3128'"), Sources{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	each := c.Endpoints[0].EachAddress()
	if each[0].Credentials.Authorization != "" || each[1].Credentials.Authorization == "" || each[1].Address.Via == nil || *each[0].PassQuery {
		t.Errorf("got %+v", each)
	}
}
