// Package description keeps what a backend has said of its methods, so that however
// many callers ask, the backend is asked rarely.
package description

import (
	"context"
	"crypto/sha256"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

const (
	// keptFor is how long an answer is trusted, and failureKeptFor how long a failure is.
	keptFor        = time.Minute
	failureKeptFor = time.Second
	askTimeout     = 15 * time.Second
	// maxEntries bounds the answers that are kept, since callers choose their credentials.
	maxEntries = 64
	// maxAsking bounds the questions that are on their way to the backend at once.
	maxAsking = 8
)

// Lister is a backend for which a list of names costs less than a description.
type Lister interface {
	List(ctx context.Context, header call.Header) ([]service.Method, error)
}

// Cache has an entry for each caller's credentials: those of another might be
// refused, or be shown something else. It is safe for concurrent use.
type Cache struct {
	backend backend.Backend
	asking  chan struct{}

	mu      sync.Mutex // never held while the backend is asked
	entries map[key]*entry
}

type key struct {
	// credentials are hashed, so that no password is kept.
	credentials [sha256.Size]byte
	namesOnly   bool
}

func keyOf(header call.Header, namesOnly bool) key {
	return key{sha256.Sum256([]byte(header)), namesOnly}
}

type entry struct {
	// last is the latest description, and err why the latest question brought none.
	last *service.Description
	err  error
	// staleAt is when the backend should be asked again.
	staleAt, usedAt time.Time
	// asked is closed when the question that is on its way has ended. It is nil if none is.
	asked chan struct{}
}

func (e *entry) fresh() bool { return e != nil && time.Now().Before(e.staleAt) }

// NewCache returns a cache that has asked nothing yet.
func NewCache(b backend.Backend) *Cache {
	return &Cache{backend: b, asking: make(chan struct{}, maxAsking), entries: map[key]*entry{}}
}

// Describe returns what the backend tells a caller with a header. While the backend
// gives no answer, that is its last description, if there has been one.
func (c *Cache) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	found := c.get(ctx, keyOf(header, false), header)
	if found.last == nil {
		return service.Description{}, found.err
	}
	return *found.last, nil
}

// Last returns the last description for a header, however old, and leaves the backend alone.
func (c *Cache) Last(header call.Header) (_ service.Description, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[keyOf(header, false)]; e != nil && e.last != nil {
		return *e.last, true
	}
	return service.Description{}, false
}

// Methods lists the backend's methods for a caller with a header, perhaps by their
// names alone. It is for deciding what becomes of a call, so it gives no old news:
// neither a stale list, nor the failure of a question that had ended before.
func (c *Cache) Methods(ctx context.Context, header call.Header) ([]service.Method, error) {
	_, cheaper := c.backend.(Lister)
	k := keyOf(header, cheaper)
	c.forgetFailure(k)
	found := c.get(ctx, k, header)
	if found.err != nil {
		return nil, found.err
	}
	return found.last.Methods, nil
}

// Has reports whether the backend has lately told any caller of a method.
func (c *Cache) Has(method string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	named := func(m service.Method) bool { return m.Name == method }
	for _, e := range c.entries {
		if e.fresh() && e.err == nil && slices.ContainsFunc(e.last.Methods, named) {
			return true
		}
	}
	return false
}

func (c *Cache) forgetFailure(k key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[k]; e != nil && e.err != nil {
		e.staleAt = time.Time{}
	}
}

// get returns a copy of an entry that is fresh. Of the callers that find it stale,
// one asks the backend, and the others wait for that answer.
func (c *Cache) get(ctx context.Context, k key, header call.Header) entry {
	for ctx.Err() == nil {
		c.mu.Lock()
		e := c.use(k)
		found := *e
		mustAsk := !e.fresh() && e.asked == nil
		if mustAsk {
			e.asked = make(chan struct{})
		}
		c.mu.Unlock()

		switch {
		case mustAsk:
			return c.refresh(ctx, k, e, header)
		case found.asked == nil:
			return found
		}
		select {
		case <-found.asked:
		case <-ctx.Done():
		}
	}
	return entry{err: ctx.Err()}
}

// use returns a key's entry. A new one takes the place of the one longest unused.
func (c *Cache) use(k key) *entry {
	e := c.entries[k]
	if e == nil {
		if len(c.entries) == maxEntries {
			byUse := func(a, b key) int { return c.entries[a].usedAt.Compare(c.entries[b].usedAt) }
			delete(c.entries, slices.MinFunc(slices.Collect(maps.Keys(c.entries)), byUse))
		}
		e = &entry{}
		c.entries[k] = e
	}
	e.usedAt = time.Now()
	return e
}

// refresh asks the backend, and returns a copy of the entry with its answer.
func (c *Cache) refresh(ctx context.Context, k key, e *entry, header call.Header) entry {
	description, err := c.ask(ctx, k, header)

	c.mu.Lock()
	defer c.mu.Unlock()
	close(e.asked)
	e.asked = nil
	e.err = err
	switch {
	case err == nil:
		e.last = &description
		e.staleAt = time.Now().Add(keptFor)
	case ctx.Err() == nil: // a caller that left says nothing of the backend, so the next one asks
		e.staleAt = time.Now().Add(failureKeptFor)
	}
	return *e
}

func (c *Cache) ask(ctx context.Context, k key, header call.Header) (service.Description, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	select {
	case c.asking <- struct{}{}:
		defer func() { <-c.asking }()
	case <-ctx.Done():
		return service.Description{}, errors.New("it has not answered the same question from other callers")
	}
	if !k.namesOnly {
		return c.backend.Describe(ctx, header)
	}
	methods, err := c.backend.(Lister).List(ctx, header)
	return service.Description{Methods: methods}, err
}
