package live

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// maxPagesSearched bounds the search, on starting over, for items that have left the first page.
const maxPagesSearched = 20

// takePages brings the copy into line with a collection's listing, from its first page.
func (w *watch) takePages(p page) error {
	missing := maps.Clone(w.items)
	for n := 1; ; n++ {
		ids, err := w.takeItems(p.body, n == 1 || w.AllPages)
		if err != nil {
			return err
		}
		for _, id := range ids {
			delete(missing, id)
		}
		searching := len(missing) > 0 && n < maxPagesSearched
		wantsMore := w.AllPages || searching
		if !wantsMore || p.links["next"] == nil {
			break
		}
		p, err = w.read(p.links["next"])
		if err != nil {
			return err
		}
		if p.status == http.StatusNotFound {
			return errStartOver // the collection has changed, and that page is no more
		}
	}
	for _, id := range slices.Sorted(maps.Keys(missing)) {
		delete(w.items, id)
		w.emit(Event{Kind: KindChildRemoved, ID: id})
	}
	return nil
}

var errNotJSON = &Error{http.StatusUnsupportedMediaType, "the resource is not JSON, or its items have no id"}

func (w *watch) takeValue(status int, tag string, body []byte) error {
	body = []byte(strings.TrimSpace(string(body)))
	w.tag = tag
	switch {
	case status == http.StatusNotFound || len(body) == 0:
		if w.value != "" {
			w.value = ""
			w.emit(Event{Kind: KindRemoved})
		}
	case !json.Valid(body):
		return errNotJSON
	case w.value != digest(body):
		w.value = digest(body)
		w.emit(Event{Kind: KindValue, JSON: body})
	}
	return nil
}

func (w *watch) takeItems(body []byte, mayAdd bool) (ids []string, _ error) {
	var items []json.RawMessage
	if json.Unmarshal(body, &items) != nil {
		return nil, errNotJSON
	}
	for _, item := range items {
		var members map[string]json.RawMessage
		if json.Unmarshal(item, &members) != nil || members["id"] == nil {
			return nil, errNotJSON
		}
		id := string(members["id"])
		_ = json.Unmarshal(members["id"], &id) // a number stays as it was written
		ids = append(ids, id)
		switch old := w.items[id]; {
		case string(members["deleted"]) == "true":
			delete(w.items, id)
			if old != "" {
				w.emit(Event{Kind: KindChildRemoved, ID: id})
			}
		case old == "" && !mayAdd: // it is on a page that the copy does not cover
		case old == "":
			w.items[id] = digest(item)
			w.emit(Event{Kind: KindChildAdded, ID: id, JSON: item})
		case old != digest(item):
			w.items[id] = digest(item)
			w.emit(Event{Kind: KindChildChanged, ID: id, JSON: item})
		}
	}
	return ids, nil
}
