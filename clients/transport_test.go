package clients

import (
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/wire"
)

// Python's xmlrpc.client, with srgp.Transport.
func TestTheTransportOfXMLRPC(t *testing.T) {
	t.Parallel()
	open := func(l *lab, handler http.HandlerFunc) client {
		return l.open(command{XMLRPC: true, URL: l.serve(handler)})
	}
	// outlasts has a proxy give up on a call's POST, and then pass only one other verb.
	outlasts := func(l *lab, verb, refused string) {
		var asked atomic.Int32
		c := open(l, refusing(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == verb {
				asked.Add(1)
				r.Header.Set("Wait", "0")
			}
			if r.Method == "POST" && asked.Load() < 2 {
				go record(l.gateway.ServeHTTP, detach(r))
				time.Sleep(1100 * time.Millisecond) // a quicker failure is not taken for a timeout
				errorPage(w, 504)
				return
			}
			l.gateway.ServeHTTP(w, r)
		}, 405, refused))
		c.callAndRelease(command{Params: []any{"slow"}}, func() bool { return asked.Load() >= 2 }).gives("slow")
		l.ranOnce("slow")
	}
	runCases(t, startPython(t), map[string]func(*lab){
		"each call runs once":                 func(l *lab) { runsEachOnce(open(l, l.lossy(l.gateway.ServeHTTP))) },
		"a call outlasts a proxy's timeout":   func(l *lab) { outlasts(l, wire.Poll, "GET") },
		"and that of one which knows no POLL": func(l *lab) { outlasts(l, "GET", wire.Poll) },
		"a chosen Reference": func(l *lab) {
			c := open(l, l.lossy(l.gateway.ServeHTTP))
			for range 2 {
				c.do(command{Method: "run", Params: []any{"a"}, Reference: "mine", OrderKey: "k"}).gives("a")
			}
			l.ranOnce("a")
			if header := l.seen("POST")[0].Header; header.Get("Reference") != "mine" || header.Get("Order-Key") != "k" {
				l.Errorf("the POST had %v", header)
			}
		},
		"only the backend's faults are faults": func(l *lab) {
			c := open(l, l.lossy(l.gateway.ServeHTTP))
			c.call("fail", -32001).is("xmlrpc fault", "as asked")
			c.call("lose").is("unknown", "no word from the bank")
		},
		"only the backend's statuses are protocol errors": func(l *lab) {
			open(l, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Call-State", "undelivered")
				errorPage(w, 401)
			}).call("run", "a").is("xmlrpc status")
			open(l, func(w http.ResponseWriter, _ *http.Request) { refuse(w, 403) }).call("run", "a").is("not run", "as asked")
		},
		"a plain server gets no call twice": func(l *lab) {
			c := open(l, refusing(func(w http.ResponseWriter, _ *http.Request) {
				if len(l.seen("POST")) > 1 {
					panic(http.ErrAbortHandler)
				}
				_, _ = io.WriteString(w, "<methodResponse><params><param><value>a</value></param></params></methodResponse>")
			}, 501, wire.Poll, "GET"))
			c.call("run", "a").gives("a")
			c.call("run", "b").is("stopped waiting", "not repeated")
			if posts := len(l.seen("POST")); posts != 2 {
				l.Errorf("two calls took %d POSTs", posts)
			}
		},
	})
}
