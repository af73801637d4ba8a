// Package totals keeps counts that are added up in memory, and saved every few
// seconds to one document of the store, where all nodes' counts are summed.
package totals

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	// Interval is how often counts are saved, and so how much of them a crash can lose.
	Interval = 10 * time.Second
	// lastSave bounds the save at a stop, when the store may be out of reach.
	lastSave = 3 * time.Second
)

// Table is a pointer to counts. It keeps itself bounded, its zero value is empty, and it is stored as JSON.
type Table[T any] interface {
	*T
	// Add takes in another table's counts, and keeps no part of it.
	Add(other *T)
}

// Keeper is one node's way to a table.
type Keeper[T any, P Table[T]] struct {
	store store.Documents
	name  string
	log   *slog.Logger
	// node names this run of this process. clustered says that others may be running.
	node      string
	clustered bool
	started   time.Time

	mu sync.Mutex
	// fresh has what was counted since the last save began, or is nil.
	fresh *T

	// busy holds a token during a save or a read, and guards what follows.
	busy chan struct{}
	// unsaved is sent until the store confirms it. Its number, batch, keeps it from being added twice.
	unsaved *T
	batch   int64
	// marked says that the document may list this node as running.
	marked  bool
	failing bool

	stop    context.CancelFunc
	stopped chan struct{}
}

// Start saves in the background, until Close.
func Start[T any, P Table[T]](s store.Documents, name string, log *slog.Logger) *Keeper[T, P] {
	k := &Keeper[T, P]{
		store: s, name: name, log: log, node: rand.Text(), started: time.Now(),
		busy: make(chan struct{}, 1), stopped: make(chan struct{}),
	}
	_, k.clustered = s.(store.Cluster)
	var ctx context.Context
	ctx, k.stop = context.WithCancel(context.Background())
	go k.run(ctx)
	return k
}

func (k *Keeper[T, P]) run(ctx context.Context) {
	defer close(k.stopped)
	ticks := time.Tick(Interval)
	for {
		select {
		case <-ticks:
			k.save(ctx, false)
		case <-ctx.Done():
			return
		}
	}
}

// Count has count change the table in memory. It never waits for the store.
func (k *Keeper[T, P]) Count(count func(*T)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.fresh == nil {
		k.fresh = new(T)
	}
	count(k.fresh)
}

// Mark saves now, so that a crash before the first counts are saved still shows as a gap.
func (k *Keeper[T, P]) Mark() {
	k.Count(func(*T) {})
	k.save(context.Background(), false)
}

// Close saves the rest, and notes that this node has lost nothing.
func (k *Keeper[T, P]) Close() {
	k.stop()
	<-k.stopped
	ctx, cancel := context.WithTimeout(context.Background(), lastSave)
	defer cancel()
	k.save(ctx, true)
}

func (k *Keeper[T, P]) lock(ctx context.Context) error {
	select {
	case k.busy <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (k *Keeper[T, P]) unlock() { <-k.busy }

func (k *Keeper[T, P]) save(ctx context.Context, isLast bool) {
	if k.lock(ctx) != nil {
		return
	}
	defer k.unlock()
	err := k.saveAll(ctx, isLast)
	if err != nil && !k.failing && ctx.Err() == nil {
		k.log.Warn("counts cannot be saved, and are kept in memory until they can", "counts", k.name, "error", err)
	}
	k.failing = err != nil
}

func (k *Keeper[T, P]) saveAll(ctx context.Context, isLast bool) error {
	if k.unsaved != nil {
		if err := k.saveBatch(ctx, false); err != nil {
			return err
		}
	}
	k.mu.Lock()
	k.unsaved = k.fresh
	k.fresh = nil
	k.mu.Unlock()
	k.batch++

	// An idle node writes only to tell others that it is alive, or that it has stopped.
	if k.unsaved == nil && (!k.marked || !k.clustered && !isLast) {
		return nil
	}
	return k.saveBatch(ctx, isLast)
}

func (k *Keeper[T, P]) saveBatch(ctx context.Context, isLast bool) error {
	k.marked = true
	err := k.update(ctx, func(d *document[T]) {
		k.addUnsaved(d)
		if isLast {
			delete(d.Running, k.node)
		} else {
			d.mark(k.node, mark{Batch: k.batch, Saved: time.Now().UTC()})
		}
	})
	if err == nil {
		k.unsaved = nil
	}
	return err
}

func (k *Keeper[T, P]) addUnsaved(d *document[T]) {
	if k.unsaved != nil && d.Running[k.node].Batch < k.batch {
		P(&d.Counts).Add(k.unsaved)
	}
}

// update does its decoding and encoding outside the store's write, which calls wait for.
func (k *Keeper[T, P]) update(ctx context.Context, change func(*document[T])) error {
	for {
		d, old, err := k.load(ctx)
		if err != nil {
			return err
		}
		change(&d)
		next, err := json.Marshal(&d)
		if err != nil {
			return err
		}
		unchanged := false
		swap := func(current []byte) []byte {
			unchanged = bytes.Equal(current, old)
			if unchanged {
				return next
			}
			return current
		}
		if err := k.store.UpdateDocument(ctx, k.name, swap, time.Time{}); err != nil || unchanged {
			return err
		}
	}
}

func (k *Keeper[T, P]) load(ctx context.Context) (d document[T], body []byte, err error) {
	body, err = k.store.Document(ctx, k.name)
	if err != nil || body == nil {
		return document[T]{Since: k.started.UTC()}, nil, err
	}
	if err := json.Unmarshal(body, &d); err != nil {
		return d, nil, fmt.Errorf("the stored document %q %w", k.name, store.ErrDamaged)
	}
	return d, body, nil
}

// Read returns all nodes' saved counts, with all of this node's.
func (k *Keeper[T, P]) Read(ctx context.Context) (*T, Coverage, error) {
	if err := k.lock(ctx); err != nil {
		return nil, Coverage{}, err
	}
	defer k.unlock()
	d, _, err := k.load(ctx)
	if err != nil {
		return nil, Coverage{}, err
	}
	k.addUnsaved(&d)
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.fresh != nil {
		P(&d.Counts).Add(k.fresh)
	}
	return &d.Counts, d.coverage(k.node, k.clustered, time.Now().UTC()), nil
}

// Reset forgets all that has been counted. It also replaces a document that is damaged.
func (k *Keeper[T, P]) Reset(ctx context.Context) error {
	if err := k.lock(ctx); err != nil {
		return err
	}
	defer k.unlock()
	old, _, err := k.load(ctx)
	if err != nil && !store.IsUnreadable(err) {
		return err
	}

	// What is counted from here on is kept, so nothing after Since is missing.
	dropped := new(T)
	k.Count(func(fresh *T) { *dropped, *fresh = *fresh, *dropped })
	now := time.Now().UTC()
	next := document[T]{Since: now}
	for node, m := range old.Running {
		if m.isAlive(k.clustered, now) {
			next.mark(node, m)
		}
	}
	next.mark(k.node, mark{Batch: k.batch, Saved: now})
	body, err := json.Marshal(&next)
	if err != nil {
		return err
	}
	k.marked = true
	if err := k.store.PutDocument(ctx, k.name, body, time.Time{}); err != nil {
		k.Count(func(fresh *T) { P(fresh).Add(dropped) })
		return err
	}
	k.unsaved = nil
	return nil
}
