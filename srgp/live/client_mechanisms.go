package live

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
)

const (
	pollWait = 25 * time.Second
	// streamIdleTimeout is how long a stream may say nothing, heartbeats included, before it is opened again.
	streamIdleTimeout = 4 * heartbeat
	// maxEventSize bounds an event, as a gateway's replies are bounded.
	maxEventSize = 256 << 20
)

var (
	linkPattern     = regexp.MustCompile(`<([^>]*)>((?:\s*;\s*[^;,"]*(?:"[^"]*")?)*)`)
	relationPattern = regexp.MustCompile(`(?i);\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))`)
)

// parseLinks reads a Link header, by relation.
func parseLinks(base *url.URL, header string) map[string]*url.URL {
	links := map[string]*url.URL{}
	for _, link := range linkPattern.FindAllStringSubmatch(header, -1) {
		target, err := base.Parse(link[1])
		if relations := relationPattern.FindStringSubmatch(link[2]); relations != nil && err == nil {
			for relation := range strings.FieldsSeq(relations[1] + relations[2]) {
				links[strings.ToLower(relation)] = target
			}
		}
	}
	return links
}

// take applies an update that came by any mechanism.
func (w *watch) take(status int, tag string, body []byte) (err error) {
	switch {
	case status == http.StatusNotModified:
	case !w.isCollection():
		err = w.takeValue(status, tag, body)
	case status == http.StatusNotFound:
		err = errStartOver
	default:
		_, err = w.takeItems(body, true)
	}
	if err == nil && w.stopped {
		err = errStopped
	}
	return err
}

func (w *watch) poll(at *url.URL) error {
	wait := pollWait
	if w.stale && w.serverStale == "" {
		wait = 0 // to learn at once that the server is back
	}
	p, err := w.read(at, "Wait", strconv.Itoa(int(wait.Seconds())), "If-None-Match", w.tag)
	if err != nil {
		return err
	}
	if err := w.take(p.status, p.header.Get("ETag"), p.body); err != nil {
		return err
	}
	maps.Copy(w.links, p.links)
	w.setServerStale(p.header.Get("Stale"))
	return nil
}

func (w *watch) stream(at *url.URL) error {
	ctx, cancel := context.WithCancel(w.ctx)
	defer cancel()
	idle := time.AfterFunc(streamIdleTimeout, cancel)
	defer idle.Stop()
	response, err := w.get(ctx, at, "Accept", "text/event-stream", "Last-Event-ID", cmp.Or(w.eventID, w.tag))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return errStartOver
	}
	w.setStale(w.serverStale)
	return readEvents(response.Body, func(e streamEvent) error {
		idle.Reset(streamIdleTimeout)
		if e.name == "stale" {
			w.setServerStale(e.data)
		} else if e.hasData && e.name == "" {
			if err := w.take(http.StatusOK, e.id, []byte(e.data)); err != nil {
				return err
			}
		}
		if e.id != "" {
			w.eventID = e.id
		}
		return nil
	})
}

type streamEvent struct {
	name, id, data string
	hasData        bool
}

// readEvents passes on each block of server-sent events. One that is cut short is dropped.
func readEvents(r io.Reader, handle func(streamEvent) error) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxEventSize)
	var event streamEvent
	var data []string
	for lines.Scan() {
		field, value, _ := strings.Cut(lines.Text(), ":")
		value = strings.TrimPrefix(value, " ")
		switch {
		case len(lines.Bytes()) == 0:
			event.data = strings.Join(data, "\n")
			event.hasData = data != nil
			if err := handle(event); err != nil {
				return err
			}
			event = streamEvent{}
			data = nil
		case field == "data":
			data = append(data, value)
		case field == "id":
			event.id = value
		case field == "event":
			event.name = value
		}
	}
	return lines.Err()
}

func (w *watch) socket(at *url.URL) error {
	conn, response, err := websocket.Dial(w.ctx, at.String(), &websocket.DialOptions{ //nolint:bodyclose // the library does
		HTTPClient: w.httpClient(), HTTPHeader: w.header, Subprotocols: []string{subprotocol},
	})
	if err != nil {
		if response != nil && response.StatusCode == http.StatusForbidden {
			return refusal(response.StatusCode, nil)
		}
		return err
	}
	defer func() { _ = conn.CloseNow() }()
	conn.SetReadLimit(maxEventSize)
	uri := cmp.Or(w.links["changes"], w.links["value-wait"], w.home).RequestURI()
	subscribe := message{ID: "1", Type: "subscribe", Mode: w.mode(), URI: uri, ETag: w.tag}
	if err := wsjson.Write(w.ctx, conn, subscribe); err != nil {
		return err
	}
	for {
		var event part
		if err := wsjson.Read(w.ctx, conn, &event); err != nil {
			return err
		}
		if err := w.takePart(event); err != nil {
			return err
		}
	}
}

func (w *watch) takePart(event part) error {
	links := w.ownLinks(w.home, event.Headers["Link"])
	known := w.links["changes"]
	switch {
	case event.Type == "subscribed":
		w.setStale(w.serverStale)
		return nil
	case event.Code >= 400 && event.Code != http.StatusNotFound:
		return refusal(event.Code, []byte(event.Error))
	case event.Type == "error":
		return errStartOver
	case links["prev-changes"] != nil && known != nil && links["prev-changes"].String() != known.String():
		return errors.New("an event was missed") // so it subscribes again from what it knows
	}
	if err := w.take(cmp.Or(event.Code, http.StatusOK), event.Headers["ETag"], event.Body); err != nil {
		return err
	}
	maps.Copy(w.links, links)
	w.setServerStale(event.Headers["Stale"])
	return nil
}
