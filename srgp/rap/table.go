package rap

import (
	"errors"
	"fmt"
	"sync"
)

// What a peer can make one connection remember.
const (
	maxTableBytes = 1 << 20
	maxRoutes     = 1024
)

// ownTables are the lookups that this end offers, and so must resolve. They never change.
type ownTables struct {
	strings []string
	routes  []route
	// records announce the tables, on a connection's first exchange.
	records [][]byte
}

func newOwnTables(strings, patterns []string) (*ownTables, error) {
	if len(patterns) > maxRoutes {
		return nil, fmt.Errorf("there are %d Routes; the limit is %d", len(patterns), maxRoutes)
	}
	t := &ownTables{strings: strings}
	var stringRecord, routeRecord encoder
	stringRecord.begin(recordSetString)
	for i, s := range strings {
		if s == "" {
			return nil, errors.New("one of Strings is empty")
		}
		stringRecord.length(firstLookup + i)
		stringRecord.string(s)
	}
	routeRecord.begin(recordSetRoute)
	for i, pattern := range patterns {
		r, ok := parseRoute(i+1, "", pattern)
		if !ok {
			return nil, fmt.Errorf("%q in Routes is not a pattern such as /users/:id/*rest", pattern)
		}
		t.routes = append(t.routes, r)
		routeRecord.length(r.index)
		routeRecord.string(r.host)
		routeRecord.string(pattern)
	}
	for _, e := range []encoder{stringRecord, routeRecord} {
		if len(e.bytes) == 1 {
			continue // It has its type, and no entries.
		}
		e.length(0)
		record, err := e.finish()
		if err != nil {
			return nil, fmt.Errorf("announcing Strings or Routes: %w", err)
		}
		t.records = append(t.records, record)
	}
	return t, nil
}

// peerTables are the lookups that the peer has offered. A nil one has none.
type peerTables struct {
	mu      sync.RWMutex
	strings map[string]int
	routes  []route
	taken   map[tableSlot]bool
	size    int
}

type tableSlot struct {
	table recordType
	index int
}

// learn adds the entries of a set string or set route record.
func (t *peerTables) learn(f frame, own *ownTables) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.taken == nil {
		t.strings = map[string]int{}
		t.taken = map[tableSlot]bool{}
	}
	d := newDecoder(f.payload, own)
	// The entries keep the whole record alive, so that is what counts.
	t.size += len(f.payload)
	if t.size > maxTableBytes {
		d.failf("its tables have %d bytes; the limit is %d", t.size, maxTableBytes)
	}
	for index := d.length(); index != 0; index = d.length() {
		slot := tableSlot{f.record(), index}
		if t.taken[slot] {
			d.failf("index %d of a table is set twice", index)
		}
		t.taken[slot] = true
		if slot.table == recordSetString {
			t.learnString(&d, index)
		} else {
			t.learnRoute(&d, index)
		}
	}
	return d.err
}

func (t *peerTables) learnString(d *decoder, index int) {
	s := d.string()
	if s == "" || index < firstLookup {
		d.failf("string %d is empty or has a reserved index", index)
		return
	}
	t.strings[s] = index
}

func (t *peerTables) learnRoute(d *decoder, index int) {
	host := d.string()
	pattern := d.string()
	r, ok := parseRoute(index, host, pattern)
	switch {
	case !ok:
		d.failf("route %d is not a pattern", index)
	case len(t.routes) == maxRoutes:
		d.failf("it sets more than %d routes", maxRoutes)
	default:
		t.routes = append(t.routes, r)
	}
}

// stringIndex returns zero for a string that must be spelled out.
func (t *peerTables) stringIndex(s string) int {
	if t == nil {
		return 0
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.strings[s]
}

// routeIndex returns zero for a path that must be spelled out. Any route that
// matches will do, since the upstream only rebuilds the path from it.
func (t *peerTables) routeIndex(host, path string) (index int, values []string) {
	if t == nil {
		return 0, nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, r := range t.routes {
		if values, ok := r.match(host, path); ok {
			return r.index, values
		}
	}
	return 0, nil
}
