package httprpc

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

func TestCookies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // whose clock starts in the year 2000
		var session map[string]string
		for _, step := range []struct {
			set  []string
			wait time.Duration
			want string
		}{
			{[]string{`a={"x":1}; Domain=public.example; Secure`, "b=2; Max-Age=60", "c=; Expires=Sat, 01-Jan-2000 00:02:00 GMT", "junk"}, 0, `a={"x":1}; b=2; c=`},
			{nil, time.Minute, `a={"x":1}; c=`},
			{[]string{"a = new"}, time.Minute, "a=new"},
			{[]string{"a=deleted; expires=Thu, 01 Jan 1970 00:00:00 GMT"}, 0, ""},
		} {
			session, _ = call.Merge(session, cookieChanges(http.Header{"Set-Cookie": step.set}, time.Now()))
			if time.Sleep(step.wait); cookieHeader(session, time.Now()) != step.want {
				t.Errorf("after %q: got %q, want %q", step.set, cookieHeader(session, time.Now()), step.want)
			}
		}
	})
}

func FuzzCookies(f *testing.F) {
	f.Add("a=b; Max-Age=9223372036854775807; Path=/")
	f.Fuzz(func(t *testing.T, line string) {
		if sent := cookieHeader(cookieChanges(http.Header{"Set-Cookie": {line}}, time.Now()), time.Now()); strings.Contains(sent, ";") || len(sent) > len(line) {
			t.Fatalf("one cookie came back as %q", sent)
		}
	})
}
