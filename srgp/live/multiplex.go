package live

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// mostMultiplexed bounds the resources of one request or one WebSocket.
const mostMultiplexed = 200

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
	known := failure(err).err
	return part{Code: known.Status, Headers: map[string]string{}, Error: known.Text}
}

// wanted is a resource that a multiplexed request names.
type wanted struct{ uri, tag string }

// parseWanted reads the query in order, since an inm belongs to the u before it.
func parseWanted(query string) (all []wanted, err error) {
	for pair := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(pair, "=")
		switch value, err := url.QueryUnescape(escaped); {
		case err != nil, name == "inm" && all == nil:
			return nil, &Error{http.StatusBadRequest, "the query is u=URI for each resource, each followed by inm=ETAG if it has one, all escaped"}
		case name == "u":
			all = append(all, wanted{uri: value})
		case name == "inm":
			all[len(all)-1].tag = value
		}
	}
	if len(all) == 0 || len(all) > mostMultiplexed {
		return nil, &Error{http.StatusBadRequest, fmt.Sprintf("the request names %d resources, as u=URI; it must name 1 to %d", len(all), mostMultiplexed)}
	}
	return all, nil
}

func (s *Server) serveMultiplex(w http.ResponseWriter, r *http.Request) {
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		s.serveSocket(w, r)
		return
	}
	all, err := parseWanted(r.URL.RawQuery)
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
	all := wait == 0
	if len(parts) > 0 {
		wait = 0
	}
	for i, u := range s.await(r.Context(), wait, cursors...) {
		// A quiet collection's new checkpoint is worth telling, or the old one would get too old.
		c := cursors[i]
		if p := c.part(u); u.news || c.position != c.told {
			parts[c.uri] = p
		} else if all {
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

// streamMany's event ids hold every cursor's position, so that one id resumes them all.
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
	emit := func(uri string, p part, hasData bool) bool {
		positions := url.Values{}
		for _, c := range cursors {
			positions.Set(c.key(), c.position)
		}
		p.URI = uri
		data, err := json.Marshal(p)
		return err == nil && writeEvent(w, positions.Encode(), data, hasData)
	}
	ok := beginStream(w, r) && emit("", part{}, false)
	for uri, p := range failed {
		ok = ok && emit(uri, p, true)
	}
	s.follow(ctx, woken, func(beat bool) bool {
		left := following[:0]
		for _, c := range following {
			u := c.next(ctx)
			ok = ok && (!u.news || emit(c.uri, c.part(u), true))
			if u.more {
				woken.wake()
			}
			if !c.over(u) {
				left = append(left, c)
			}
		}
		following = left
		return ok && len(following) > 0 && (!beat || emit("", part{}, false))
	})
}

func (c *cursor) key() string { return digest([]byte(c.uri))[:8] }
