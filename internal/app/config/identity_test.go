package config

import "testing"

func TestWhichChangesMakeAnotherIdentity(t *testing.T) {
	identity := func(settings string) string {
		c, err := load(t, t.TempDir(), "[[endpoint]]\npath = '/b'\n"+settings, Sources{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		return c.Endpoints[0].Identity()
	}
	const plain, ann = "backend = 'xmlrpc+http://one'\n", "backend = 'xmlrpc+http://ann:old@one'\n"
	for _, c := range []struct {
		before, after string
		same          bool
	}{
		{ann, "backend = 'xmlrpc+http://ann:new@one'", true},
		{ann, plain + "credentials = {user = 'ann', password = 'new'}", true},
		{ann, "backend = ['xmlrpc+http://ann:old@two', 'xmlrpc+http://ann:old@one']", true},
		{ann, ann + "timeout = '1m'", true},
		{ann, "backend = 'xmlrpc+http://bob:old@one'", false},
		{ann, "backend = ['xmlrpc+http://ann:old@one', 'xmlrpc+http://bob:old@two']", false},
		{ann, plain + "credentials.pass_through = true", false},
		{plain + "credentials.bearer = 'a'", plain + "credentials.bearer = 'b'", false},
		{plain + "credentials.password = 'a'", plain + "credentials.password = 'b'", false},
		{plain + "headers = {X-Database = 'a'}", plain + "headers = {X-Database = 'b'}", false},
		{"backend = 'xmlrpc+http://one/?db=a'", "backend = 'xmlrpc+http://one/?db=b'", false},
		{plain, plain + "pass_query = false", false},
		{"backend = 'exec:go a'", "backend = 'exec:go b'", false},
	} {
		if same := identity(c.before) == identity(c.after); same != c.same {
			t.Errorf("%q and %q: the same is %t", c.before, c.after, same)
		}
	}

	// Stored calls have its hash.
	const want = `["\"user ann\" \"db=a\" \"\" []"] map["X-A":"b"] true`
	if got := identity("backend = 'xmlrpc+http://ann:old@one/?db=a'\nheaders = {X-A = 'b'}"); got != want {
		t.Errorf("its form has changed to %s", got)
	}
}
