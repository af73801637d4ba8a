// Package view publishes a backend's read-only method as a live resource. The
// backend is asked once for all who watch, and not at all while nobody does.
package view

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/srgp/live"
)

const (
	// maxInstances bounds the different calls that one view is making.
	maxInstances = 1000
	// idleTimeout is how long an instance must have gone unread to give up its place.
	idleTimeout = time.Minute
)

// View is one [[endpoint.view]].
type View struct {
	*Template
	Endpoint *endpoint.Endpoint
	// Every is the pause between one answer and the next question.
	Every time.Duration
	// ID names the fields that tell items apart. With any, the view is a collection.
	ID []string
	// Ignore names the fields, at any depth, whose changes do not count.
	Ignore []string
	// Missing lists the fault codes that mean that there is no such thing.
	Missing []int
}

// Set is a gateway's views at work.
type Set struct {
	// ask makes a call that is not stored, and returns it once it is final.
	ask       func(call.Record) (call.Record, error)
	documents store.Documents
	views     []*View
	polls     sync.WaitGroup

	mu        sync.Mutex
	instances map[*View]map[string]*instance
	closed    bool
}

// NewSet asks no backend yet.
func NewSet(views []*View, ask func(call.Record) (call.Record, error), documents store.Documents) *Set {
	s := &Set{ask: ask, documents: documents, views: views, instances: map[*View]map[string]*instance{}}
	for _, v := range views {
		s.instances[v] = map[string]*instance{}
	}
	return s
}

// Close waits for the polls that are under way, and starts no more.
func (s *Set) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.polls.Wait()
}

// begin starts a poll, unless the set is closed.
func (s *Set) begin(poll func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.polls.Go(poll)
	}
	return !s.closed
}

// Resolve finds what follows ENDPOINT/views/, still escaped, for a caller who is bound by rule.
func (s *Set) Resolve(e *endpoint.Endpoint, path string, query url.Values, rule pattern.Rule) (live.Resource, error) {
	parts := strings.Split(strings.TrimSuffix(path, "/"), "/")
	for i := range parts {
		parts[i], _ = url.PathUnescape(parts[i]) // it came from a parsed URL
	}
	var names []string
	for _, v := range s.views {
		if v.Endpoint != e {
			continue
		}
		names = append(names, v.Name)
		if v.matches(parts) {
			return s.resolve(v, parts[1:], query, rule)
		}
	}
	if names == nil {
		return nil, &live.Error{Status: http.StatusNotFound, Text: e.Path + " has no views"}
	}
	text := fmt.Sprintf("%s has no view with this path; its views are %s", e.Path, strings.Join(names, ", "))
	return nil, &live.Error{Status: http.StatusNotFound, Text: text}
}

// matches reports whether a path's parts are the view's name and its variables,
// followed, for an item of a collection, by an id.
func (v *View) matches(parts []string) bool {
	extra := len(parts) - 1 - len(v.inPath)
	return v.Name == parts[0] && (extra == 0 || extra == 1 && v.ID != nil)
}

func (s *Set) resolve(v *View, parts []string, query url.Values, rule pattern.Rule) (live.Resource, error) {
	c, err := v.call(parts, query)
	if err != nil {
		return nil, &live.Error{Status: http.StatusBadRequest, Text: err.Error()}
	}
	if err := v.Endpoint.CheckView(rule, v.Name, c); err != nil {
		return nil, &live.Error{Status: http.StatusForbidden, Text: err.Error()}
	}
	r, err := v.Endpoint.PrepareOwn(c)
	if err != nil {
		return nil, &live.Error{Status: http.StatusBadRequest, Text: err.Error()}
	}
	i, err := s.instance(v, r)
	switch {
	case err != nil:
		return nil, err
	case v.ID == nil:
		return object{i}, nil
	case len(parts) > len(v.inPath):
		return item{i, parts[len(parts)-1]}, nil
	}
	return collection{i}, nil
}

func (s *Set) instance(v *View, r call.Record) (*instance, error) {
	name := store.LedgerPrefix + wire.Digest(r.Endpoint, v.Name, string(r.Fingerprint[:]), fmt.Sprint(v.ID, v.Ignore))
	s.mu.Lock()
	defer s.mu.Unlock()
	instances := s.instances[v]
	if instances[name] == nil {
		for other, i := range instances {
			if time.Since(i.resolvedAt) > idleTimeout && i.idle() {
				delete(instances, other)
			}
		}
		if len(instances) >= maxInstances {
			text := fmt.Sprintf("the view is in use with %d sets of values, which is the limit", maxInstances)
			return nil, &live.Error{Status: http.StatusServiceUnavailable, Text: text}
		}
		instances[name] = &instance{View: v, set: s, name: name, record: r}
	}
	instances[name].resolvedAt = time.Now()
	return instances[name], nil
}
