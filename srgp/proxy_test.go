package srgp_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

// refusing is a proxy that answers some verbs itself, with a line as for [script].
func refusing(next http.Handler, reply string, verbs ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(verbs, r.Method) {
			script(reply).ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// unmarked is a server of the first release, behind a proxy that replaces Server.
func unmarked(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		recorder := httptest.NewRecorder()
		next.ServeHTTP(recorder, r)
		for name, values := range recorder.Header() {
			w.Header()[http.CanonicalHeaderKey(name)] = values
		}
		w.Header().Del("Srgp-Refusal")
		w.Header().Set("Server", "proxy")
		w.WriteHeader(recorder.Code)
		_, _ = io.Copy(w, recorder.Body)
	})
}

// openNapper serves nap, and counts its runs.
func openNapper(t *testing.T) (http.Handler, *atomic.Int32) {
	runs := new(atomic.Int32)
	counted := func(seconds int) int {
		runs.Add(1)
		time.Sleep(time.Duration(seconds) * time.Second)
		return seconds
	}
	return unmarked(open(t, server.Config{Methods: server.Methods{"nap": counted}})), runs
}

func TestAProxyThatRefusesPoll(t *testing.T) {
	for _, refusal := range []string{"400|Bad Request", "400", "403|denied", "404", "405|<html>", "501|no", "200|<html>"} {
		synctest.Test(t, func(t *testing.T) {
			s, runs := openNapper(t)
			w := &wire{handler: refusing(s, refusal, "POLL")}
			var got int
			if err := w.client(t).Call(t.Context(), "nap", &got, 40, srgp.Reference("a/b?%")); err != nil || got != 40 {
				t.Errorf("%s: got %d, %v", refusal, got, err)
			}
			w.expect(t, "POST 0, POLL 25, GET 25, GET 25, GET 25")

			got = 0
			if err := w.client(t).Resume("a/b?%").Wait(t.Context(), &got); err != nil || got != 40 || runs.Load() != 1 {
				t.Errorf("%s: resumed, got %d, %v, after %d runs", refusal, got, err, runs.Load())
			}
			err := w.client(t).Resume("never").Wait(t.Context(), nil)
			if kinds(err) != "unknown" || !strings.Contains(err.Error(), "knows no call") {
				t.Errorf("%s: for a call that was never made: %v", refusal, err)
			}
		})
	}
}

func TestAProxyThatPassesOnlyPost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, runs := openNapper(t)
		w := &wire{handler: refusing(s, "400|Bad Request", "POLL", "GET")}
		var got int
		if err := w.client(t).Call(t.Context(), "nap", &got, 40, srgp.Reference("r")); err != nil || got != 40 || runs.Load() != 1 {
			t.Errorf("got %d, %v, after %d runs", got, err, runs.Load())
		}
		w.expect(t, "POST 0, POLL 25, GET 25, POST 25, POST 25")

		err := w.client(t).Resume("r").Wait(t.Context(), nil)
		if kinds(err) != "pending unknown" || !strings.Contains(err.Error(), "may be from a proxy") {
			t.Errorf("with no call to repeat: %v", err)
		}
	})
}

func TestAnotherServerIsNotSentACallThatItMayHaveForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &wire{handler: script("202", "400|never seen", seven)}
		if err := w.client(t).Call(t.Context(), "m", nil); kinds(err) != "pending unknown" {
			t.Error(err)
		}
		w.expect(t, "POST 0, POLL 25")
	})
}

func TestAProxysErrorPageIsNoRefusal(t *testing.T) {
	for _, page := range []string{"400|<html>", "403|<html>", "404|<html>", "405", "303|Location: /error"} {
		synctest.Test(t, func(t *testing.T) {
			s, runs := openNapper(t)
			timedOut := false
			w := &wire{handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if timedOut {
					s.ServeHTTP(w, r)
					return
				}
				timedOut = true
				s.ServeHTTP(httptest.NewRecorder(), r)
				time.Sleep(time.Second)
				script(page).ServeHTTP(w, r)
			})}
			var got int
			if err := w.client(t).Call(t.Context(), "nap", &got, 5); err != nil || got != 5 || runs.Load() != 1 {
				t.Errorf("%s: got %d, %v, after %d runs", page, got, err, runs.Load())
			}
		})
	}
}

func TestTheFirstReleasesRefusalsAreBelieved(t *testing.T) {
	s, _ := openNapper(t)
	client := (&wire{handler: s}).client(t)
	if err := client.Call(t.Context(), "nap", nil, 0, srgp.Reference("r")); err != nil {
		t.Fatal(err)
	}
	if err := client.Call(t.Context(), "nap", nil, 1, srgp.Reference("r")); kinds(err) != "not-sent" {
		t.Errorf("for another call's Reference: %v", err)
	}
	if err := client.Resume("never").Wait(t.Context(), nil); kinds(err) != "unknown" {
		t.Errorf("for a call that was never made: %v", err)
	}
}
