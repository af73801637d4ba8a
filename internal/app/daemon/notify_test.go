package daemon_test

import (
	"net/http"
	"strings"
	"testing"

	webhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func (g *gateway) eventuallyShows(reference, text string) {
	g.Helper()
	rpctest.Eventually(g, reference+" shows "+text, func() bool { return strings.Contains(g.do("GET", "/b/calls/"+reference, "").Body, text) })
}

func TestOnlyA202IsFollowedByACallback(t *testing.T) {
	g := start(t, "", "")
	receiver := rpctest.NewReceiver(t, nil)
	notify := "Notify: " + receiver.URL
	g.post(call("run", "quick"), "Reference: quick", notify).is(200, "!Notify")
	g.post(call("run", "quick"), "Reference: quick", notify, "Wait: 0").is(200, "!Notify")
	g.post(xmlrpcCall("sleep", "held", "<int>20</int>"), "Reference: held", notify, "Wait: 0").is(200, "!Notify")
	for _, reference := range []string{"quick", "held"} {
		g.do("GET", "/b/calls/"+reference, "").is(200, `!"callback"`)
	}

	token := g.post(call("run", "async"), "Reference: async", notify, "Wait: 0", "Token: new").is(202, notify+"\n").Header.Get("Token")
	if got := <-receiver.Got; got.Header.Get("Reference") != "async" || got.Header.Get("Token") != token || got.Header.Get("Date") == "" {
		t.Errorf("got %+v", got)
	}
	g.post(call("run", "never"), "Reference: cancelled", "Not-Before: 600", "Wait: 0").is(202, "!Notify")
	g.poll("cancelled", notify).is(202, notify+"\n")
	g.poll("cancelled", notify+"/other").is(202, "!Notify:", "already notifies another target")
	g.do("DELETE", "/b/calls/cancelled", "").is(200)
	if got := <-receiver.Got; got.Header.Get("Call-State") != "cancelled" || got.Body != g.poll("cancelled").Body || len(receiver.Got) > 0 {
		t.Errorf("got %+v, and %d more", got, len(receiver.Got))
	}
}

func TestA404IsParked(t *testing.T) {
	g := start(t, "", "")
	receiver := rpctest.NewReceiver(t, http.NotFound)
	g.post(call("run", "a"), "Reference: a", "Wait: 0", "Notify: "+receiver.URL+"/hook?key=hunter2").is(202)
	const parked = `"callback":{"state":"parked","attempts":1,"cause":"the receiver answered HTTP 404 Not Found"}`
	g.eventuallyShows("a", parked)
	g.restart("")
	g.do("GET", "/b/calls/a", "").is(200, parked)
	if log := g.log.String(); !strings.Contains(log, `level=WARN msg="callback parked"`) || strings.Contains(log, "hunter2") || len(receiver.Got) != 1 {
		t.Errorf("%d requests, and the log:\n%s", len(receiver.Got), log)
	}
}

func TestATargetThatFailsIsNotEchoed(t *testing.T) {
	g := start(t, "notify.allow = ['public']", "")
	receiver := rpctest.NewReceiver(t, nil)
	for target, want := range map[string]string{receiver.URL: "(notify.allow)", "mailto:a": "not an http or https URL", "/relative": "not an http"} {
		g.post(call("block", "a"), "Reference: a", "Wait: 0", "Notify: "+target).is(202, "!Notify:", "No NOTIFY will be sent there", want)
	}
	g.do("GET", "/b/calls/a", "").is(200, `!"callback"`)
}

func TestEachClientsCallbacksHaveItsOwnSecrets(t *testing.T) {
	secrets := []string{"whsec_" + strings.Repeat("A", 32), "whsec_" + strings.Repeat("B", 32)}
	g := start(t, "", clients+"[[client]]\nname = 'own'\nkeys = 'key-own'\nnotify_secret = ['"+strings.Join(secrets, "','")+"']")
	receiver := rpctest.NewReceiver(t, nil)
	made := func(client string) string {
		return strings.TrimSpace(g.do("GET", "/_/notify-secret", "", as(client)).is(200).Body)
	}
	g.do("GET", "/_/notify-secret", "", as("own")).is(404, "!whsec")
	g.do("GET", "/_/notify-secret", "").is(403)
	owners := map[string]string{made("a"): "a", made("b"): "b", secrets[0]: "own", secrets[1]: "own"}
	for _, client := range []string{"a", "b", "own"} {
		g.post(call("run", client), "Reference: r", "Wait: 0", "Notify: "+receiver.URL, as(client)).is(202)
		got := <-receiver.Got
		for secret, owner := range owners {
			verifier, _ := webhooks.NewWebhook(secret)
			if err := verifier.Verify([]byte(got.Body), got.Header); (err == nil) != (owner == client) || len(owners) != 4 {
				t.Errorf("%s's callback, by %s's secret: %v", client, owner, err)
			}
		}
	}
}
