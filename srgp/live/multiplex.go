package live

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// maxMultiplexed bounds the resources of one request or one WebSocket.
const maxMultiplexed = 200

// part is one resource's share of a multiplexed answer or event.
type part struct {
	Type    string            `json:"type,omitempty"`
	URI     string            `json:"uri,omitempty"`
	Code    int               `json:"code"`
	Headers map[string]string `json:"headers"`
	Body    json.RawMessage   `json:"body"`
	Error   string            `json:"error,omitempty"`
}

func (c *cursor) part(u update) part {
	p := part{Code: u.status, Headers: c.fields(u), Body: u.body}
	if u.err != nil {
		p.Error = u.err.Text
	}
	return p
}

func failedPart(err error) part {
	known := publicError(err)
	return part{Code: known.Status, Headers: map[string]string{}, Error: known.Text}
}

// requestedResource is a resource that a multiplexed request names.
type requestedResource struct{ uri, tag string }

// parseResourceQuery reads the query in order, since an inm belongs to the u before it.
func parseResourceQuery(query string) (all []requestedResource, err error) {
	for pair := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		value, err := url.QueryUnescape(escaped)
		switch {
		case err != nil, name == "inm" && all == nil:
			const text = "the query is u=URI for each resource, each followed by inm=ETAG if it has one, all escaped"
			return nil, &Error{http.StatusBadRequest, text}
		case name == "u":
			all = append(all, requestedResource{uri: value})
		case name == "inm":
			all[len(all)-1].tag = value
		}
	}
	if len(all) == 0 || len(all) > maxMultiplexed {
		text := fmt.Sprintf("the request names %d resources, as u=URI; it must name 1 to %d", len(all), maxMultiplexed)
		return nil, &Error{http.StatusBadRequest, text}
	}
	return all, nil
}

func (s *Server) serveMultiplex(w http.ResponseWriter, r *http.Request) {
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		s.serveSocket(w, r)
		return
	}
	all, err := parseResourceQuery(r.URL.RawQuery)
	if err != nil {
		refuse(w, err)
		return
	}
	// A resource that is refused fails alone.
	cursors := make([]*cursor, 0, len(all))
	failed := map[string]part{}
	for _, one := range all {
		c, err := s.open(r, one.uri)
		if err != nil {
			failed[one.uri] = failedPart(err)
			continue
		}
		cursors = append(cursors, c)
		if c.object != nil {
			c.resume(one.tag)
		}
	}
	if wantsStream(r) {
		s.streamMany(w, r, cursors, failed)
	} else {
		s.awaitMany(w, r, cursors, failed)
	}
}

func (s *Server) awaitMany(w http.ResponseWriter, r *http.Request, cursors []*cursor, parts map[string]part) {
	wait, err := waitOf(r)
	if err != nil {
		refuse(w, err)
		return
	}
	includeUnchanged := wait == 0
	if len(parts) > 0 {
		wait = 0 // a refusal is news already
	}
	for i, u := range s.await(r.Context(), wait, cursors...) {
		// A quiet collection's new checkpoint is worth telling, or the old one would get too old.
		c := cursors[i]
		p := c.part(u)
		if u.hasNews || c.position != c.told {
			parts[c.uri] = p
		} else if includeUnchanged {
			if c.object != nil && u.err == nil {
				p.Code = http.StatusNotModified
				p.Body = nil
			}
			parts[c.uri] = p
		}
	}
	body, err := json.Marshal(parts)
	if err != nil {
		refuse(w, err)
		return
	}
	send(w, "application/liveresource-multiplex", body)
}

// streamMany sends several resources' updates as one stream of events.
func (s *Server) streamMany(w http.ResponseWriter, r *http.Request, cursors []*cursor, failed map[string]part) {
	ctx := r.Context()
	woken := newWaker()
	positions, _ := url.ParseQuery(r.Header.Get("Last-Event-ID"))
	following := make([]*cursor, 0, len(cursors))
	for _, c := range cursors {
		defer c.watch(woken.wake)()
		c.resume(positions.Get(c.key()))
		if err := c.start(ctx); err != nil {
			failed[c.uri] = failedPart(err)
		} else {
			following = append(following, c)
		}
	}
	stream := &multiplexStream{w: w, cursors: cursors, broken: !beginStream(w, r)}
	stream.sendPositions()
	for uri, p := range failed {
		stream.send(uri, p)
	}
	s.follow(ctx, woken, func(heartbeatDue bool) bool {
		left := following[:0]
		for _, c := range following {
			u := c.next(ctx)
			if u.hasNews {
				stream.send(c.uri, c.part(u))
			}
			if u.more {
				woken.wake()
			}
			if !c.isEndedBy(u) {
				left = append(left, c)
			}
		}
		following = left
		if len(following) == 0 {
			return false
		}
		if heartbeatDue {
			stream.sendPositions()
		}
		return !stream.broken
	})
}

// multiplexStream writes events whose ids hold every cursor's position, so that one
// id resumes them all. After a write has failed, it writes nothing.
type multiplexStream struct {
	w       http.ResponseWriter
	cursors []*cursor
	broken  bool
}

func (m *multiplexStream) id() string {
	positions := url.Values{}
	for _, c := range m.cursors {
		positions.Set(c.key(), c.position)
	}
	return positions.Encode()
}

func (m *multiplexStream) send(uri string, p part) {
	if m.broken {
		return
	}
	p.URI = uri
	data, err := json.Marshal(p)
	m.broken = err != nil || !writeEvent(m.w, m.id(), data, true)
}

// sendPositions sends an id with no data.
func (m *multiplexStream) sendPositions() {
	if !m.broken {
		m.broken = !writeEvent(m.w, m.id(), nil, false)
	}
}

// key names a cursor in an event's id.
func (c *cursor) key() string { return digest([]byte(c.uri))[:8] }
