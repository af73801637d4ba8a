package gateway

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
)

func with(lines string) *exchange {
	x := &exchange{Exchange: httpio.Exchange{W: httptest.NewRecorder(), R: &http.Request{Header: http.Header{}}}}
	for line := range strings.SplitSeq(lines, "\n") {
		name, value, _ := strings.Cut(line, ": ")
		x.R.Header.Add(name, value)
	}
	return x
}

func TestWait(t *testing.T) {
	for headers, want := range map[string]time.Duration{
		"":                                    2 * time.Second,
		"Wait: 0":                             0,
		"Wait: 0.5":                           time.Second / 2,
		"Wait: 99999999999999999999999":       300 * time.Second,
		"Wait: 9\nPrefer: wait=1":             9 * time.Second,
		"Prefer: respond-async":               0,
		"Prefer: Respond-Async, wait = \"7\"": 7 * time.Second,
		"Prefer: x; wait=1\nPrefer: wait=8;y": 8 * time.Second,
		"Prefer: wait=soon":                   2 * time.Second,
	} {
		if got, err := with(headers).wait(2 * time.Second); got != want || err != nil {
			t.Errorf("%q: got %v, %v", headers, got, err)
		}
	}
}

func TestPrefers(t *testing.T) {
	for accept, want := range map[string]int{
		"": 0, "*/*": 0, "image/png": 0, "application/json": 1, "application/json, text/plain, */*": 1, "text/*": 2,
		"application/json;q=0.1, */*":                          0,
		"application/xml, application/json":                    0,
		"text/html,application/xml;q=0.9,image/webp,*/*;q=0.8": 2,
	} {
		if got := with("Accept: "+accept).Prefers("application/xml", "application/json", "text/html"); got != want {
			t.Errorf("%q: got %d", accept, got)
		}
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add("Wait: 1\nPrefer: wait=2\nNot-Before: 3\nReference: r\nAccept: a/b;q=1")
	f.Fuzz(func(t *testing.T, lines string) {
		x := with(lines)
		wait, _ := x.wait(0)
		reference, _ := x.reference()
		if token, _ := x.token(); strings.ContainsAny(token, "\" \r") {
			t.Fatalf("the Token %q", token)
		}
		at, err := x.notBefore(nil)
		if wait < 0 || wait > maxWait || len(reference) > 255 || strings.ContainsAny(reference, " \r\x7f") ||
			err == nil && time.Until(at) > maxSchedule || x.Prefers("a/b", "c/d") > 1 {
			t.Fatalf("%v, %q, %v", wait, reference, at)
		}
	})
}
