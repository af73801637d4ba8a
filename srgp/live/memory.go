package live

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/srgpd/srgpd/internal/base/ledger"
	"github.com/srgpd/srgpd/internal/base/wakeup"
)

// Var is an [Object] in memory. The zero value is one that does not exist yet.
type Var struct {
	signal wakeup.Signal
	mu     sync.RWMutex
	value  Value
}

// Set gives the object a value, as encoding/json writes it.
func (v *Var) Set(value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	v.put(Value{JSON: text, Tag: digest(text)})
	return nil
}

// Delete makes the object not exist.
func (v *Var) Delete() { v.put(Value{}) }

func (v *Var) put(value Value) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.value = value
	v.signal.Notify()
}

// Get implements [Object].
func (v *Var) Get(context.Context) (Value, error) {
	v.mu.RLock()
	defer v.mu.RUnlock()
	if v.value.JSON == nil {
		return Value{}, ErrNotFound
	}
	return v.value, nil
}

// Watch implements [Resource].
func (v *Var) Watch(wake func()) (stop func()) { return v.signal.Watch(wake) }

// Map is a [Collection] in memory, listed in order of id. The zero value is
// empty. Its checkpoints end with the process, and watchers then start over.
type Map struct {
	signal wakeup.Signal
	mu     sync.Mutex
	items  map[string]json.RawMessage
	ledger *ledger.Ledger
}

// lock also readies a Map that is still the zero value.
func (m *Map) lock() (unlock func()) {
	m.mu.Lock()
	if m.ledger == nil {
		m.items = map[string]json.RawMessage{}
		m.ledger = ledger.New()
	}
	return m.mu.Unlock
}

// Put adds or replaces an item, which encoding/json must write as an object. Its
// "id" is set to id.
func (m *Map) Put(id string, item any) error {
	var members map[string]json.RawMessage
	text, err := json.Marshal(item)
	if err != nil {
		return err
	}
	if json.Unmarshal(text, &members) != nil || members == nil || string(members["deleted"]) == "true" {
		return errors.New(`an item must be a JSON object, without "deleted": true`)
	}
	members["id"], _ = json.Marshal(id) // neither a string nor what was just read can fail
	text, _ = json.Marshal(members)
	defer m.lock()()
	m.items[id] = text
	if m.ledger.Set(id, digest(text)) {
		m.signal.Notify()
	}
	return nil
}

// Delete removes an item, if it is there.
func (m *Map) Delete(id string) {
	defer m.lock()()
	delete(m.items, id)
	if m.ledger.Set(id, "") {
		m.signal.Notify()
	}
}

// List implements [Collection]. A page is the first id on it.
func (m *Map) List(_ context.Context, page string, n int) (Items, error) {
	defer m.lock()()
	ids := slices.Sorted(maps.Keys(m.items))
	first, _ := slices.BinarySearch(ids, page)
	items := Items{Checkpoint: m.ledger.Checkpoint()}
	ids = ids[first:]
	if len(ids) > n {
		items.Next = ids[n]
		ids = ids[:n]
	}
	for _, id := range ids {
		items.JSON = append(items.JSON, m.items[id])
	}
	return items, nil
}

// Changes implements [Collection].
func (m *Map) Changes(_ context.Context, checkpoint string, n int) (Items, error) {
	defer m.lock()()
	ids, next, ok := m.ledger.Since(checkpoint, n)
	if !ok {
		return Items{}, ErrTooOld
	}
	items := Items{Checkpoint: next, More: next != m.ledger.Checkpoint()}
	for _, id := range ids {
		item := m.items[id]
		if item == nil {
			item = Deleted(id)
		}
		items.JSON = append(items.JSON, item)
	}
	return items, nil
}

// Watch implements [Resource].
func (m *Map) Watch(wake func()) (stop func()) { return m.signal.Watch(wake) }

// Item returns one item as an object, whether or not it exists now.
func (m *Map) Item(id string) Object { return mapItem{m, id} }

type mapItem struct {
	of *Map
	id string
}

func (i mapItem) Watch(wake func()) (stop func()) { return i.of.Watch(wake) }

func (i mapItem) Get(context.Context) (Value, error) {
	defer i.of.lock()()
	if item := i.of.items[i.id]; item != nil {
		return Value{JSON: item, Tag: i.of.ledger.Entries[i.id].Tag}, nil
	}
	return Value{}, ErrNotFound
}
