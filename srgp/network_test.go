package srgp_test

import (
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

func serve(t *testing.T, handler http.Handler) string {
	s := httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return s.URL
}

func TestTenThousandCallsThroughALossyProxy(t *testing.T) {
	t.Parallel()
	const calls, callers = 10_000, 400
	var runs [calls]atomic.Int32
	target, _ := url.Parse(serve(t, open(t, server.Config{Methods: server.Methods{"run": func(i int) int { runs[i].Add(1); return i }}})))
	transport := &http.Transport{MaxIdleConnsPerHost: callers}
	defer transport.CloseIdleConnections()
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.Transport, forward.ErrorLog = transport, log.New(io.Discard, "", 0)

	var mu sync.Mutex
	var lostRequests, lostReplies int
	random := rand.New(rand.NewPCG(3, 3))
	loses := func(count *int) bool {
		mu.Lock()
		defer mu.Unlock()
		lost := random.IntN(3) == 0
		if lost {
			*count++
		}
		return lost
	}
	client := newClient(t, serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !loses(&lostRequests) {
			if !loses(&lostReplies) {
				forward.ServeHTTP(w, r)
				return
			}
			forward.ServeHTTP(httptest.NewRecorder(), r)
		}
		panic(http.ErrAbortHandler)
	})), srgp.WithHTTPClient(&http.Client{Transport: transport}))

	var next atomic.Int32
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			for i := int(next.Add(1)) - 1; i < calls; i = int(next.Add(1)) - 1 {
				var got int
				if err := client.Call(t.Context(), "run", &got, i); err != nil || got != i {
					t.Errorf("call %d: got %d, %v", i, got, err)
				}
			}
		})
	}
	group.Wait()
	for i := range runs {
		if n := runs[i].Load(); n != 1 {
			t.Errorf("call %d ran %d times", i, n)
		}
	}
	if t.Logf("%d requests and %d replies were lost", lostRequests, lostReplies); min(lostRequests, lostReplies) < calls/3 {
		t.Error("the proxy lost too little to show anything")
	}
}

type signing struct{}

func (signing) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("X-Signature", "secret")
	return http.DefaultTransport.RoundTrip(r)
}

func TestARedirectKeepsTheCallAndLeavesTheCredentials(t *testing.T) {
	answer := func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			w.Header().Set("Call-State", "running")
			w.WriteHeader(http.StatusAccepted)
		} else {
			_, _ = io.WriteString(w, "<response/>")
		}
	}
	far := rpctest.NewReceiver(t, answer)
	near := rpctest.NewReceiver(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "session=secret")
		if r.URL.Path == "/first" {
			http.Redirect(w, r, "/second", http.StatusMovedPermanently)
		} else {
			http.Redirect(w, r, far.URL+"/third", http.StatusMovedPermanently)
		}
	})
	jar, _ := cookiejar.New(nil)
	client := newClient(t, near.URL+"/first", srgp.WithKey("secret"), srgp.WithHeader("Backend-Authorization", "secret"),
		srgp.WithToken("secret"), srgp.WithHTTPClient(&http.Client{Transport: signing{}, Jar: jar}))
	if err := client.Call(t.Context(), "m", nil, 1); err != nil {
		t.Fatal(err)
	}
	first := <-near.Got
	for i, got := range []rpctest.Callback{<-near.Got, <-far.Got, <-far.Got} {
		secrets := strings.Count(rpctest.Answer{Header: got.Header}.String(), "secret")
		if secrets != []int{5, 0, 0}[i] || got.Header.Get("Reference") != first.Header.Get("Reference") || got.Verb+got.Body != []string{"POST" + first.Body, "POLL"}[i/2] {
			t.Errorf("request %d: %+v", i+2, got)
		}
	}
}
