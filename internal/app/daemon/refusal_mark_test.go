package daemon_test

import "testing"

func TestRefusalsAreMarkedAsTheGatewaysOwn(t *testing.T) {
	g := start(t, "", "")
	g.poll("never").is(400, "Srgp-Refusal: 400\n", "knows no call with this Reference")
	g.do("GET", "/b/calls/never", "").is(404, "Srgp-Refusal: 404\n", "knows no call with this Reference")
	g.do("POST", "/nowhere", call("run", "a")).is(404, "Srgp-Refusal: 404\n")
	g.do("PUT", "/b", "").is(405, "Srgp-Refusal: 405\n")
	g.post("nonsense").is(400, "Srgp-Refusal: 400\n")
	g.post(call("run", "a")).is(200, "!Srgp-Refusal")
}
