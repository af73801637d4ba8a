//go:build unix

package main

import (
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestALoginCookieFollowsItsToken(t *testing.T) {
	t.Parallel()
	backend := startPython(t, `
from http.cookies import SimpleCookie
from xmlrpc.server import SimpleXMLRPCRequestHandler, SimpleXMLRPCServer
class Handler(SimpleXMLRPCRequestHandler):
    cookie = None
    def _dispatch(self, method, params):
        if method == "login":
            self.cookie = f"user={params[0]}; Path=/; HttpOnly; Secure"
        elif method == "logout":
            self.cookie = "user=; Max-Age=0"
        user = SimpleCookie(self.headers.get("Cookie", "")).get("user")
        return user.value if user else "nobody"
    def end_headers(self):
        if self.cookie:
            self.send_header("Set-Cookie", self.cookie)
        super().end_headers()
server = SimpleXMLRPCServer(("127.0.0.1", 0), Handler, logRequests=False)`)
	p := newProcess(t, "--endpoint", "/py="+backend, "--endpoint", "/other="+backend).start()
	login := func(user string) string {
		return "Token: " + rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("login", user), "Token: new").Expect(t, 200, `Token: v="`, "!Set-Cookie").Header.Get("Token")
	}
	whoami := func(want string, headers ...string) {
		t.Helper()
		rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("whoami"), headers...).Expect(t, 200, `{"response":"`+want+`"}`)
	}
	first, second := login("first"), login("second")
	for range 2 {
		whoami("first", first)
		whoami("second", second)
		whoami("nobody", "Token: new")
		whoami("nobody")
		p.restart()
	}
	rpctest.Do(t, "POST", p.url+"/other", rpctest.Call("whoami"), first).Expect(t, 403)
	rpctest.Do(t, "POST", p.url+"/py", rpctest.Call("logout"), first).Expect(t, 200, first)
	whoami("nobody", first)
	whoami("second", second)
}
