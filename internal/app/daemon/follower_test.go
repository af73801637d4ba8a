package daemon_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp/live"
)

// follower keeps a copy of a resource. Besides the project's two clients, it has
// ways of its own that know nothing but the protocol. Those fail the test if a
// checkpoint is ever too old.
type follower struct {
	*testing.T
	origin, path string

	mu sync.Mutex
	// items has an object's value under "".
	items        map[string]string
	ready, stale bool
}

var mechanisms = map[string]func(*follower){
	"Go, long polls":     func(f *follower) { f.byGo(live.LongPoll) },
	"Go, stream":         func(f *follower) { f.byGo(live.Stream) },
	"Go, WebSocket":      func(f *follower) { f.byGo(live.WebSocket) },
	"JavaScript":         (*follower).byJavaScript,
	"plain polls":        (*follower).byPolls,
	"multiplexed waits":  (*follower).byMultiplexedWaits,
	"multiplexed stream": (*follower).byMultiplexedStream,
	"webhook":            (*follower).byWebhook,
}

// inBackground repeats a step until the test ends.
func (f *follower) inBackground(step func(ctx context.Context)) {
	var running sync.WaitGroup
	f.Cleanup(running.Wait)
	running.Go(func() {
		for ctx := f.Context(); ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			step(ctx)
		}
	})
}

func (f *follower) String() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return fmt.Sprint(f.ready, f.stale, slices.Sorted(maps.Values(f.items)))
}

func (f *follower) hear(e live.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, known := f.items[e.ID]
	if known && e.Kind == live.KindChildAdded || !known && (e.Kind == live.KindChildChanged || e.Kind == live.KindChildRemoved) {
		f.Errorf("%s for %q, in %v", e.Kind, e.ID, f.items)
	}
	switch e.Kind {
	case live.KindReady:
		f.ready = true
	case live.KindStale, live.KindFresh:
		f.stale = e.Kind == live.KindStale
	case live.KindRemoved, live.KindChildRemoved:
		delete(f.items, e.ID)
	default:
		f.items[e.ID] = string(e.JSON)
	}
}

func (f *follower) byGo(via live.Mechanism) {
	f.inBackground(func(ctx context.Context) {
		for event, err := range (&live.Client{Via: via}).Watch(ctx, f.origin+f.path) {
			if f.hear(event); err != nil {
				f.Error(err)
			}
		}
	})
}

func (f *follower) byJavaScript() {
	cmd := exec.CommandContext(f.Context(), outside.Program(f.T, "node"), "testdata/follow.mjs", f.origin+f.path)
	out, err := cmd.StdoutPipe()
	if err = cmp.Or(err, cmd.Start()); err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = cmd.Wait() })
	events := json.NewDecoder(out)
	f.inBackground(func(context.Context) {
		if event := (live.Event{}); events.Decode(&event) == nil {
			f.hear(event)
		}
	})
}

func (f *follower) isCollection() bool { return strings.HasSuffix(f.path, "/") }

func (f *follower) take(status int, stale, body string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var items []json.RawMessage
	switch body = strings.TrimSpace(body); {
	case status == http.StatusNotModified:
	case status >= 500:
		return
	case f.isCollection() && (status != http.StatusOK || json.Unmarshal([]byte(body), &items) != nil):
		f.Errorf("the collection answered %d: %s", status, body)
	case f.isCollection():
		for _, text := range items {
			var item struct {
				ID      string
				Deleted bool
			}
			if err := json.Unmarshal(text, &item); err != nil {
				f.Error(err)
			}
			if f.items[item.ID] = string(text); item.Deleted {
				delete(f.items, item.ID)
			}
		}
	case status == http.StatusNotFound || body == "":
		delete(f.items, "")
	default:
		f.items[""] = body
	}
	f.ready, f.stale = true, stale != ""
}

// link returns the target of a relation among Link headers, or "".
func link(relation string, headers ...string) string {
	for _, m := range regexp.MustCompile(`<([^>]*)>; rel="?([^",]*)`).FindAllStringSubmatch(strings.Join(headers, ","), -1) {
		if slices.Contains(strings.Fields(m[2]), relation) {
			return m[1]
		}
	}
	return ""
}

// begin reads the resource, and returns its links, where its changes are, and its ETag.
func (f *follower) begin() (links []string, uri, tag string) {
	a := rpctest.Do(f, "GET", f.origin+f.path, "")
	f.take(a.Status, a.Header.Get("Stale"), a.Body)
	links = a.Header["Link"]
	return links, cmp.Or(link("changes", links...), link("value-wait", links...)), a.Header.Get("ETag")
}

func (f *follower) byPolls() {
	_, uri, tag := f.begin()
	f.inBackground(func(ctx context.Context) {
		if a, err := rpctest.Try(ctx, "GET", f.origin+uri, nil, "If-None-Match: "+tag); err == nil {
			f.take(a.Status, a.Header.Get("Stale"), a.Body)
			uri, tag = cmp.Or(link("changes", a.Header["Link"]...), uri), a.Header.Get("ETag")
		}
	})
}

type part struct {
	URI     string
	Code    int
	Headers map[string]string
	Body    json.RawMessage
}

// quiet is a second resource for each multiplexed request, which never changes.
const quiet = "/b/calls/never"

func multiplexed(base, uri, tag string) string {
	return base + "?u=" + quiet + "&inm=%22deleted%22&u=" + url.QueryEscape(uri) + "&inm=" + url.QueryEscape(tag)
}

func (f *follower) byMultiplexedWaits() {
	links, uri, tag := f.begin()
	f.inBackground(func(ctx context.Context) {
		var parts map[string]part
		a, err := rpctest.Try(ctx, "GET", f.origin+multiplexed(link("multiplex-wait", links...), uri, tag), nil, "Wait: 60")
		if err != nil || json.Unmarshal([]byte(a.Body), &parts) != nil {
			return
		}
		for about, p := range parts {
			if about != uri {
				f.Errorf("news of %s: %s", about, a)
			}
			f.take(p.Code, p.Headers["Stale"], string(p.Body))
			uri, tag = cmp.Or(link("changes", p.Headers["Link"]), uri), p.Headers["ETag"]
		}
	})
}

func (f *follower) byMultiplexedStream() {
	links, uri, tag := f.begin()
	var lastID string
	f.inBackground(func(ctx context.Context) {
		request, _ := http.NewRequestWithContext(ctx, "GET", f.origin+multiplexed(link("multiplex-stream", links...), uri, tag), nil)
		request.Header = http.Header{"Accept": {"text/event-stream"}, "Last-Event-Id": {lastID}}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return
		}
		defer response.Body.Close()
		id, p := lastID, part{}
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			switch field, value, _ := strings.Cut(lines.Text(), ": "); {
			case field == "id":
				id = value
			case field == "data" && json.Unmarshal([]byte(value), &p) == nil && p.URI != uri:
				f.Errorf("news of another resource: %s", value)
			case lines.Text() == "":
				if lastID = id; p.URI != "" {
					f.take(p.Code, p.Headers["Stale"], string(p.Body))
				}
				p = part{}
			}
		}
	})
}

// byWebhook's receiver is out of reach whenever the gateway is.
func (f *follower) byWebhook() {
	links, known, _ := f.begin()
	var mu sync.Mutex
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, c *http.Request) {
		body, readErr := io.ReadAll(c.Body)
		if _, err := rpctest.Try(c.Context(), "HEAD", f.origin+"/_/health", nil); err != nil || readErr != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		mu.Lock()
		defer mu.Unlock()
		if c.Header.Get("Location") != f.origin+f.path || c.Header.Get("Webhook-Signature") == "" {
			f.Errorf("a callback's headers: %v", c.Header)
		}
		// A delivery whose answer was cut off comes again.
		if previous := link("prev-changes", c.Header["Link"]...); f.isCollection() && !strings.Contains(known+" ", previous+" ") {
			f.Errorf("a callback follows %s, and those known are %s", previous, known)
		}
		known += " " + link("changes", c.Header["Link"]...)
		f.take(http.StatusOK, c.Header.Get("Stale"), string(body))
	}))
	f.Cleanup(receiver.Close)
	subscriptions := cmp.Or(link("changes-callback", links...), link("value-callback", links...))
	rpctest.Do(f, "POST", f.origin+subscriptions, "callback_uri="+url.QueryEscape(receiver.URL+"/hook")).Expect(f, 201)
}
