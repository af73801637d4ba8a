package live

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/internal/protocol/wire"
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
		for ctx.Err() == nil && !w.stopped {
			began := time.Now()
			err := w.round()
			known, _ := errors.AsType[*Error](err)
			switch {
			case ctx.Err() != nil || w.stopped:
			case errors.Is(err, errStartOver):
				w.links = nil
			case known != nil && known.Status < 500 && known.Status != http.StatusTooManyRequests, remote.Lasting(err):
				yield(Event{}, err)
				return
			case err != nil:
				w.setStale(err.Error())
			}
			// Rounds that end at once with nothing to show must not spin.
			w.idleRounds++
			if time.Since(began) > time.Second && err == nil {
				w.idleRounds = 0
			} else if w.idleRounds > 1 {
				backoff.Sleep(ctx, retries.After(w.idleRounds-1))
			}
		}
	}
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
	// behind is why the server itself last said that it is stale.
	behind string
}

func (w *watch) emit(event Event) {
	w.stopped = w.stopped || !w.yield(event, nil)
	if event.Kind != KindStale {
		w.idleRounds = 0
	}
}

func (w *watch) setStale(cause string) {
	if was := w.stale; was != (cause != "") {
		w.stale = !was
		if w.stale {
			w.emit(Event{Kind: KindStale, Cause: cause})
		} else {
			w.emit(Event{Kind: KindFresh})
		}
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

func (w *watch) httpClient() *http.Client {
	client := *cmp.Or(w.HTTP, http.DefaultClient)
	client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if len(via) > 10 || !wire.SharesCredentials(w.home, next.URL) {
			return fmt.Errorf("%w: it leads to another origin, or round in a circle", remote.ErrRedirect)
		}
		return nil
	}
	return &client
}

// get returns a 200, a 304 or a 404. fields are names and values in turn.
func (w *watch) get(ctx context.Context, at *url.URL, fields ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, at.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header = w.header.Clone()
	for i := 0; i < len(fields); i += 2 {
		if fields[i+1] != "" {
			request.Header.Set(fields[i], fields[i+1])
		}
	}
	response, err := w.httpClient().Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err
	}
	if status := response.StatusCode; status != http.StatusOK && status != http.StatusNotModified && status != http.StatusNotFound {
		defer response.Body.Close()
		body, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10))
		return nil, refusal(status, body)
	}
	return response, nil
}

func refusal(status int, body []byte) error {
	return &Error{status, (&remote.Reply{Status: status, Body: body}).Refusal().Error()}
}

// page is a whole answer.
type page struct {
	status int
	header http.Header
	links  map[string]*url.URL
	body   []byte
}

func (w *watch) read(at *url.URL, fields ...string) (p page, err error) {
	ctx, cancel := context.WithTimeout(w.ctx, 2*pollWait+time.Minute)
	defer cancel()
	response, err := w.get(ctx, at, append(fields, "Accept", "application/json")...)
	if err != nil {
		return p, err
	}
	defer response.Body.Close()
	p = page{status: response.StatusCode, header: response.Header, links: w.ownLinks(response.Request.URL, strings.Join(response.Header["Link"], ","))}
	p.body, err = io.ReadAll(response.Body)
	return p, err
}

func (w *watch) ownLinks(base *url.URL, header string) map[string]*url.URL {
	links := parseLinks(base, header)
	maps.DeleteFunc(links, func(_ string, u *url.URL) bool { return !wire.SharesCredentials(w.home, u) })
	return links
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
	w.setBehind(first.header.Get("Stale"))
	if !w.ready {
		w.ready = true
		w.emit(Event{Kind: KindReady})
	}
	return nil
}

func (w *watch) setBehind(cause string) {
	w.behind = cause
	w.setStale(cause)
}
