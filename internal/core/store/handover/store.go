// Package handover lets a running daemon give its bbolt store to the one that replaces it.
//
// The file has one user at a time: its host. A daemon that has handed it over becomes a
// guest, and reaches it through the host's socket until its own calls have ended (guest.go,
// host.go). A guest holds a lock on a file of its own, so every later host knows that the
// calls which it is running are not orphans, and knows at once when they are (presence.go).
package handover

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

// Config is what a store needs.
type Config struct {
	Dir string
	Log *slog.Logger
	// Open opens the file. It returns what is to be called before the file is closed again.
	Open func() (file *bolt.Store, closing func(), err error)
}

// Store is a [store.Store] that outlasts a handover. Its methods of its own must not overlap.
type Store struct {
	config Config
	// node marks the calls that this process is running, whoever has the file.
	node    string
	secret  []byte
	current atomic.Pointer[route]
	guests  *guests
	// presence is set from Release on, unless the file is taken back.
	presence *presence

	// watchers is replaced, and never changed, under watching.
	watchers atomic.Pointer[map[*int]func(store.Change)]
	watching sync.Mutex
}

// route is a way to the calls, for as long as it lasts.
type route struct {
	// store is nil while the file is changing hands.
	store    store.Store
	close    func() error
	replaced chan struct{}
}

// Open opens the file as its host.
func Open(config Config) (*Store, error) {
	s := &Store{config: config, node: rand.Text()[:8]}
	s.guests = newGuests(config.Dir, s.node)
	s.watchers.Store(&map[*int]func(store.Change){})
	s.current.Store(waitingRoute())
	if err := s.TakeBack(); err != nil {
		return nil, err
	}
	return s, nil
}

func waitingRoute() *route {
	return &route{close: func() error { return nil }, replaced: make(chan struct{})}
}

// switchTo sends operations a new way, and closes the old one. Any that meet it closed are made again.
func (s *Store) switchTo(next *route) error {
	next.replaced = make(chan struct{})
	old := s.current.Swap(next)
	close(old.replaced)
	return old.close()
}

// TakeBack opens the file again, after a Release that nobody took up.
func (s *Store) TakeBack() error {
	file, closing, err := s.config.Open()
	if err != nil {
		return err
	}
	if err := s.guests.find(); err != nil {
		closing()
		return errors.Join(err, file.Close())
	}
	if s.secret == nil {
		s.secret = file.Secret()
	}
	s.presence.end()
	s.presence = nil
	file.Join(s.node, s.guests.isAlive)
	file.Watch(s.announce)
	stopHosting := host(file, s.config.Dir, s.config.Log)
	err = s.switchTo(&route{store: file, close: func() error {
		stopHosting()
		closing()
		return file.Close()
	}})
	s.announce(store.Change{})
	return err
}

// Release closes the file, for another process to open. Operations wait until Follow or TakeBack.
// running says how many calls this process has at each endpoint, which from now on must only fall.
// After an error the file is still this process's.
func (s *Store) Release(running func() map[string]int) error {
	present, err := announcePresence(s.config.Dir, s.node, running)
	if err != nil {
		return err
	}
	s.presence = present
	if err := s.switchTo(waitingRoute()); err != nil {
		s.config.Log.Warn("the store was not closed cleanly, which the next to open it will mend", "error", err)
	}
	return nil
}

// Follow makes this process a guest of whichever has the file.
func (s *Store) Follow() {
	g := newGuest(s.config.Dir, s.node, s.announce)
	_ = s.switchTo(&route{store: g, close: g.Close}) // nothing was open
}

// Elsewhere returns how many calls the guests are running at each endpoint, and whether there are any guests.
func (s *Store) Elsewhere() (running map[string]int, present bool) { return s.guests.running() }

// Close implements [store.Store].
func (s *Store) Close() error {
	closed := waitingRoute()
	closed.store = closedGuest()
	err := s.switchTo(closed)
	s.presence.end()
	s.presence = nil
	return err
}

// Condition implements [store.Disk]. A guest leaves that to its host.
func (s *Store) Condition() store.Condition {
	if disk, ok := s.current.Load().store.(store.Disk); ok {
		return disk.Condition()
	}
	return store.Condition{}
}

// Secret implements [store.Store].
func (s *Store) Secret() []byte { return s.secret }

// Watch implements [store.Store].
func (s *Store) Watch(notify func(store.Change)) (stop func()) {
	handle := new(int)
	s.editWatchers(func(all map[*int]func(store.Change)) { all[handle] = notify })
	return func() { s.editWatchers(func(all map[*int]func(store.Change)) { delete(all, handle) }) }
}

func (s *Store) editWatchers(edit func(map[*int]func(store.Change))) {
	s.watching.Lock()
	defer s.watching.Unlock()
	all := maps.Clone(*s.watchers.Load())
	edit(all)
	s.watchers.Store(&all)
}

func (s *Store) announce(change store.Change) {
	for _, notify := range *s.watchers.Load() {
		notify(change)
	}
}

// do runs an operation by the current route. A closed store has done nothing, so it is safe to go on to the next.
func (s *Store) do(ctx context.Context, operation func(store.Store) error) error {
	for {
		way := s.current.Load()
		if way.store != nil {
			if err := operation(way.store); !errors.Is(err, store.ErrClosed) || s.current.Load() == way {
				return err
			}
		}
		select {
		case <-way.replaced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
