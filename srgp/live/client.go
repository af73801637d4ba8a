package live

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/remote"
)

// Client follows live resources. The zero value is ready, and goroutines can share one.
type Client struct {
	// HTTP makes the requests. It should have no Timeout, which would cut streams short.
	HTTP *http.Client
	// Header is sent with each request. A link to another origin is not followed.
	Header http.Header
	// Via is the mechanism to use, where the server offers it.
	Via Mechanism
	// AllPages reads every page of a collection at the start, and not the first alone.
	AllPages bool
}

// Mechanism is a way to hear of changes.
type Mechanism int

// The mechanisms. A resource that offers neither the chosen one nor long polls
// is asked for every few seconds.
const (
	Stream Mechanism = iota
	LongPoll
	WebSocket
)

// Kind is what an event tells.
type Kind string

// The kinds, named as in the protocol's JavaScript API where it has them.
const (
	KindValue        Kind = "value"
	KindRemoved      Kind = "removed"
	KindChildAdded   Kind = "child-added"
	KindChildChanged Kind = "child-changed"
	KindChildRemoved Kind = "child-removed"
	// KindReady follows the first reading of the resource.
	KindReady Kind = "ready"
	// KindStale says that the copy may be behind, because the server cannot be
	// reached or says so itself, and KindFresh that it no longer is.
	KindStale Kind = "stale"
	KindFresh Kind = "fresh"
)

// Event is one change to the client's copy of a resource.
type Event struct {
	Kind Kind `json:"event"`
	// ID is an item's, and JSON is the value or the item.
	ID   string          `json:"id,omitempty"`
	JSON json.RawMessage `json:"value,omitempty"`
	// Cause comes with KindStale.
	Cause string `json:"cause,omitempty"`
}

var (
	retries    = backoff.Policy{First: 100 * time.Millisecond, Most: 5 * time.Second}
	errStopped = errors.New("the loop has ended")
	// errStartOver says that the links in hand lead nowhere.
	errStartOver = errors.New("the resource must be read again")
)

// Watch yields a resource as it is, and then each change, through lost
// connections and the server's restarts. If it has to start over, it yields only
// what differs. It ends when ctx does, or with an [*Error] if it is refused.
func (c *Client) Watch(ctx context.Context, address string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		endpoint, err := remote.New(address)
		if err != nil {
			yield(Event{}, err)
			return
		}
		maps.Copy(endpoint.Private, c.Header)
		w := &watch{Client: c, ctx: ctx, home: endpoint.URL, header: endpoint.Private, yield: yield, items: map[string]string{}}
		w.run()
	}
}

// run follows the resource, one request or connection a round, until the watch ends.
func (w *watch) run() {
	for !w.ended() {
		began := time.Now()
		err := w.round()
		switch {
		case w.ended(): // the error is of no interest
		case errors.Is(err, errStartOver):
			w.links = nil
		case isPermanent(err):
			w.yield(Event{}, err)
			return
		case err != nil:
			w.setStale(err.Error())
		}
		// Rounds that end at once with nothing to show must not spin.
		w.idleRounds++
		if time.Since(began) > time.Second && err == nil {
			w.idleRounds = 0
		} else if w.idleRounds > 1 {
			backoff.Sleep(w.ctx, retries.After(w.idleRounds-1))
		}
	}
}

func (w *watch) ended() bool { return w.stopped || w.ctx.Err() != nil }

// isPermanent reports whether asking again would fail in the same way.
func isPermanent(err error) bool {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status < 500 && refusal.Status != http.StatusTooManyRequests
	}
	return remote.Lasting(err)
}

// watch is the state of one Watch.
type watch struct {
	*Client
	ctx     context.Context
	home    *url.URL
	header  http.Header
	yield   func(Event, error) bool
	stopped bool

	// links is nil until the resource has been read.
	links map[string]*url.URL
	// tag is an object's ETag, and eventID a stream's place.
	tag, eventID string
	idleRounds   int

	// value and items are digests of the copy. value is "" for an object that does not exist.
	value string
	items map[string]string
	ready bool
	stale bool
	// serverStale is why the server itself last said that it is stale.
	serverStale string
}

func (w *watch) emit(event Event) {
	w.stopped = w.stopped || !w.yield(event, nil)
	if event.Kind != KindStale {
		w.idleRounds = 0
	}
}

// setStale tells of a change between stale and fresh. The empty cause is fresh.
func (w *watch) setStale(cause string) {
	stale := cause != ""
	if stale == w.stale {
		return
	}
	w.stale = stale
	if stale {
		w.emit(Event{Kind: KindStale, Cause: cause})
	} else {
		w.emit(Event{Kind: KindFresh})
	}
}

func (w *watch) isCollection() bool {
	return cmp.Or(w.links["changes"], w.links["changes-wait"], w.links["changes-stream"]) != nil
}

func (w *watch) mode() string {
	if w.isCollection() {
		return "changes"
	}
	return "value"
}

func (w *watch) round() error {
	switch {
	case w.links == nil:
		return w.readAll()
	case w.Via == Stream && w.links[w.mode()+"-stream"] != nil:
		return w.stream(w.links[w.mode()+"-stream"])
	case w.Via == WebSocket && w.links["multiplex-ws"] != nil:
		return w.socket(w.links["multiplex-ws"])
	case w.links[w.mode()+"-wait"] != nil:
		return w.poll(w.links[w.mode()+"-wait"])
	}
	backoff.Sleep(w.ctx, 3*time.Second)
	return w.poll(cmp.Or(w.links["changes"], w.home))
}

func (w *watch) readAll() error {
	first, err := w.read(w.home)
	if err != nil {
		return err
	}
	// A 404 with links is an object that may yet come, and one without them is a mistake.
	if first.status == http.StatusNotFound && len(first.links) == 0 && !w.ready {
		return refusal(first.status, first.body)
	}
	w.links = first.links
	w.eventID = ""
	if w.isCollection() {
		err = w.takePages(first)
	} else {
		err = w.takeValue(first.status, first.header.Get("ETag"), first.body)
	}
	if err != nil {
		w.links = nil
		return err
	}
	w.setServerStale(first.header.Get("Stale"))
	if !w.ready {
		w.ready = true
		w.emit(Event{Kind: KindReady})
	}
	return nil
}

func (w *watch) setServerStale(cause string) {
	w.serverStale = cause
	w.setStale(cause)
}
