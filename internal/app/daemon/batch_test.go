package daemon_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/srgp/sartra"
)

// inbox proxies a list of three messages from two senders, and counts its fetches.
func inbox(t *testing.T, list, item, message string) (*gateway, *atomic.Int32) {
	var fetches atomic.Int32
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fetches.Add(1)
		if number, ok := strings.CutPrefix(r.URL.Path, "/message/"); ok {
			fmt.Fprintf(w, message, map[string]string{"1": "/user/a", "2": "/user/a", "3": "/user/b"}[number])
		} else {
			fmt.Fprintf(w, list, fmt.Sprintf(item+item+item, "/message/1", "/message/2", "/message/3"))
		}
	}))
	t.Cleanup(web.Close)
	return start(t, "proxy = [{path = '/', url = '"+web.URL+"'}]", ""), &fetches
}

func jsonInbox(t *testing.T) (*gateway, *atomic.Int32) {
	return inbox(t, `{"messages": [%s]}`, `{"messageUri": "%s"},`, `{"senderUri": "%s"}`)
}

// expectSixParts has Python's email package read the answer.
func (g *gateway) expectSixParts(fetches *atomic.Int32, contentType, batch, id string) {
	a := g.do("POST", "/_/sartra", batch, "Content-Type: "+contentType).is(200)
	python := exec.CommandContext(g.Context(), outside.Program(g.T, "python3"), "testdata/parts.py")
	python.Stdin = strings.NewReader("Content-Type: " + a.Header.Get("Content-Type") + "\r\n\r\n" + a.Body)
	want := strings.ReplaceAll(`/mailbox/Inbox 200 ID
/message/1 200 "messages" ID
/message/2 200 "messages" ID
/message/3 200 "messages" ID
/user/a 200 "messages/senders" ID
/user/b 200 "messages/senders" ID
`, "ID", id)
	if got, err := python.CombinedOutput(); string(got) != want || fetches.Load() != 6 {
		g.Errorf("after %d fetches: %v\n%s", fetches.Load(), err, got)
	}
}

func TestAListItsItemsAndTheirOwners(t *testing.T) {
	const contentType = "multipart/sartra; sartra-boundary=s; batch-boundary=b"
	const batch = "--b\nContent-ID: <i>\n\nGET /mailbox/Inbox\n--s\n" + `[{"label": "messages", "path": "messages[]/messageUri", "rtr": [{"label": "senders", "path": "senderUri"}]}]` + "\n--b--\n"
	t.Run("JSON", func(t *testing.T) {
		g, fetches := jsonInbox(t)
		g.expectSixParts(fetches, contentType, batch, "<i>")
	})
	t.Run("XML", func(t *testing.T) {
		g, fetches := inbox(t, "<box>%s</box>", "<messages><messageUri>%s</messageUri></messages>", "<message><senderUri>%s</senderUri></message>")
		g.expectSixParts(fetches, contentType, batch, "<i>")
	})
}

func TestABatchThatIsCutOffAndSentAgainRunsEachCallOnce(t *testing.T) {
	g := start(t, "", "")
	var batch sartra.Batch
	for i := range 1000 {
		method := map[bool]string{false: "run", true: "block"}[i >= 500]
		batch.Add(sartra.Request{Verb: "POST", URI: "/b", Header: http.Header{"Reference": {fmt.Sprint("r", i)}}, Body: []byte(call(method, i))})
	}
	client := sartra.Client{URL: g.url + "/_/sartra"}
	ctx, cut := context.WithCancel(t.Context())
	go func() { <-g.backend.Blocked; cut() }()
	if first, err := client.Do(ctx, &batch); err == nil || len(first) > 500 || len(g.backend.Runs()) > 600 {
		t.Fatalf("%d parts came, after %d runs: %v", len(first), len(g.backend.Runs()), err)
	}
	g.backend.Release()
	results, err := client.Do(t.Context(), &batch)
	runs := g.backend.Runs()
	for i := range 1000 {
		p, ran := results.ReplyTo(fmt.Sprintf("<%d>", i+1)), runs[fmt.Sprint(i)]
		if err != nil || len(ran) != 1 || !strings.Contains(string(p.Body), ran[0]) {
			t.Fatalf("call %d ran as %v, and its part is %+v: %v", i, ran, p, err)
		}
	}
}

func TestAPartIsItsBatchsCaller(t *testing.T) {
	g := start(t, watchers, "")
	g.post(call("run", "x"), keyOf("ann"), "Reference: r").is(200)
	batch := func(part string, headers ...string) checked {
		return g.do("POST", "/_/sartra", "--b\n\n"+part+"\n--b--", append(headers, "Content-Type: multipart/mixed; boundary=b")...)
	}
	batch("POLL /b\nReference: r", keyOf("ann")).is(200, "Call-State: done")
	batch("POLL /b\nReference: r\n"+keyOf("ann"), keyOf("bob")).is(200, "HTTP/1.1 400")
	batch("GET /_/calls/\n"+keyOf("ops"), keyOf("ann")).is(200, "HTTP/1.1 403")
	batch("GET /b/calls/r?stream=1", keyOf("ann")).is(200, "cannot hold a stream")
	batch("GET /b\n" + keyOf("ann")).is(403)
	batch("GET /b", keyOf("ann"), "Reference: all").is(400, "each call")

	g.top = ""
	g.restart("")
	batch("GET /_/calls/").is(200, "HTTP/1.1 200")
	batch("GET /_/calls/\nX-Forwarded-For:", "X-Forwarded-For: 192.0.2.1").is(200, "HTTP/1.1 403")
}

func TestAProxiedPartCannotBringCredentials(t *testing.T) {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "as %q", r.Header.Get("Authorization"))
	}))
	t.Cleanup(web.Close)
	g := start(t, "proxy = [{path = '/web', url = '"+web.URL+"'}]", "")
	const part, mixed = "--b\n\nGET /web/who\nBackend-Authorization: part\n--b--", "Content-Type: multipart/mixed; boundary=b"
	g.do("POST", "/_/sartra", part, mixed).is(200, `as ""`)
	g.do("POST", "/_/sartra", part, mixed, "Backend-Authorization: batch").is(200, `as "batch"`)
}
