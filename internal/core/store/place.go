package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// Errors of a [Place]. Each starts a sentence that names the place.
var (
	ErrInUse    = errors.New("another srgpd is using")
	ErrNotEmpty = errors.New("there are calls already in")
	ErrNoStore  = errors.New("there is no store in")
)

// Place is where a store is kept, or could be. Its String has no password.
type Place interface {
	fmt.Stringer

	// Keyring has the keys with which the store and its backups are encrypted, or is nil.
	Keyring() *keyring.Ring

	// Open makes the store if it is not there, and joins it as a node. It refuses one that needs a key which the ring lacks.
	Open() (Store, error)

	// Export passes read all that the store holds at one moment.
	Export(ctx context.Context, read func(Contents) error) error

	// Salvage is Export that checks all it can, changes nothing, and goes on past damage, of which
	// it tells found as the items are read. A call that is only partly there comes as [Salvaged] leaves it.
	Salvage(ctx context.Context, found func(Damage), read func(Contents) error) error

	// Import fills a store that has no calls and no node, wholly or not at all. A
	// Running call comes in as an orphan. With takeBack it also replaces what was
	// left here when the same store was migrated away.
	Import(ctx context.Context, contents Contents, takeBack bool) error

	// MarkMoved has Open refuse a store, which must have no node, and say where it
	// has gone. An empty to undoes that. It returns the mark that was there.
	MarkMoved(ctx context.Context, to string) (was string, err error)

	// Compact gives unused space back to the system, and leaves all that the store holds
	// in the newest format, under the first key. It returns the sizes in bytes.
	Compact(ctx context.Context) (before, after int64, err error)
}

// Moved is the error of opening a store that has been migrated.
func Moved(what, to string) error {
	return fmt.Errorf("%s has been migrated to %s, and its queued calls would run twice: "+
		"use that store, or bring it back with srgpd migrate", what, to)
}

// Contents is a whole store. Items can be read once, and ends at its first error.
type Contents struct {
	Secret []byte
	// Moved is the mark of [Place.MarkMoved]. Import ignores it.
	Moved string
	// Items has the calls, with their bodies, in their order of arrival.
	Items iter.Seq2[Item, error]
}

// Item has one of its fields set.
type Item struct {
	Call     *call.Record
	Session  *call.Session
	Document *Document
}

// Document is one of [Documents].
type Document struct {
	Name string
	Body []byte
	Keep time.Time
	// NewerFields are as in a [call.Record]. They last until the document is replaced.
	NewerFields string
}

// Size is about how many bytes an item takes.
func (i Item) Size() int {
	const overhead = 256
	switch {
	case i.Call != nil:
		return overhead + len(i.Call.Request.Body) + len(i.Call.Result.Body)
	case i.Document != nil:
		return overhead + len(i.Document.Body)
	}
	return overhead
}

// InChunks passes put the items a few megabytes at a time.
func (c Contents) InChunks(put func([]Item) error) error {
	var chunk []Item
	size := 0
	for item, err := range c.Items {
		if err != nil {
			return err
		}
		chunk = append(chunk, item)
		size += item.Size()
		if size >= 4<<20 {
			if err := put(chunk); err != nil {
				return err
			}
			chunk = nil
			size = 0
		}
	}
	return put(chunk)
}

var errUnwanted = errors.New("the rest is not wanted")

// ItemsOf makes [Contents.Items] of a walk, which must stop when emit fails.
func ItemsOf(walk func(emit func(Item) error) error) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		wanted := true
		err := walk(func(item Item) error {
			wanted = yield(item, nil)
			if !wanted {
				return errUnwanted
			}
			return nil
		})
		if wanted && err != nil {
			yield(Item{}, err)
		}
	}
}

// MakingNew is logged by a start that finds no store, since a wrong path or database lets old References run again.
const MakingNew = "making a new store, which knows no Reference"
