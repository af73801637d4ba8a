//go:build unix

package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

// testREST runs the settings that the manual gives for WordPress's REST API.
func (b blog) testREST(t *testing.T) {
	page, err := os.ReadFile("../../docs/servers/wordpress.md")
	if err != nil {
		t.Fatal(err)
	}
	example := regexp.MustCompile("(?s)## Its REST API.*?```toml\n(.*?)```").FindStringSubmatch(string(page))[1]
	p := configured(t, strings.ReplaceAll(example, "https://blog.example", "http://"+b.Address))
	password := b.ApplicationPassword(t)
	send := func(url, password, method string, last any, headers ...string) rpctest.Answer {
		return rpctest.Do(t, "POST", url+"/xmlrpc.php", xmlrpcCall(t, method, 1, servertest.User, password, last), headers...)
	}
	post := func(title string) map[string]any {
		return map[string]any{"post_title": title, "post_status": "publish", "post_content": "<!-- post-key:" + title + "; -->"}
	}

	first := send(p.url, password, "wp.newPost", post("rest")).Expect(t, 200, "Call-State: done", "!fault")
	send(p.url, password, "wp.newPost", post("rest")).Expect(t, 200, first.Body)
	b.expectPosts(t, "rest", 1)
	id := b.PostIDs(t)["rest"][0]
	direct := send("http://"+b.Address, password, "wp.getPost", id).Body
	date := regexp.MustCompile(`post_date_gmt</name>.*?(<dateTime.iso8601>.*?<)`).FindStringSubmatch(direct)[1]
	send(p.url, password, "wp.getPost", id).Expect(t, 200, "<string>"+id+"<", "<string>rest<", date)

	// It is a refusal if it comes quickly, and otherwise a fault.
	if refused := send(p.url, "wrong", "wp.newPost", post("stranger")); !strings.Contains(refused.Body, "401") {
		t.Errorf("a wrong password got %s", refused.Body)
	}
	b.expectPosts(t, "stranger", 0)

	// The redirect comes after the post was saved.
	found := send(p.url, password, "wp.newPost", post("redirect-rest")).Expect(t, 200, "Call-Verified: ran")
	found.Expect(t, 200, "<string>"+b.PostIDs(t)["redirect-rest"][0]+"<")
	b.expectPosts(t, "redirect-rest", 1)

	b.InMaintenance(t, func() {
		send(p.url, password, "wp.newPost", post("held-rest"), "Wait: 0.1").Expect(t, 503, "maintenance mode")
	})
	b.expectPosts(t, "held-rest", 0)
	if strings.Contains(p.log(), password) {
		t.Error("the log has the password")
	}
}
