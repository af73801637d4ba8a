// Package upkeep backs a store up, restores it, migrates it and checks it.
package upkeep

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/archive"
)

// Tally counts the calls that have been copied.
type Tally struct {
	Calls int
	// Unfinished are those that were queued or running, and Doubted those of them that were made unknown.
	Unfinished, Doubted int
	// Encrypted is set only of a backup that has just been made.
	Encrypted bool
}

func (t *Tally) add(r *call.Record) {
	t.Calls++
	if !r.State.Final() {
		t.Unfinished++
	}
}

func (t *Tally) addAll(contents store.Contents) error {
	for item, err := range contents.Items {
		if err != nil {
			return err
		}
		if item.Call != nil {
			t.add(item.Call)
		}
	}
	return nil
}

// transfer is what happens to a store's contents on their way to another place.
type transfer struct {
	Tally
	// staleCause is set if the contents may be out of date. It is why unfinished calls become
	// unknown, though with runQueued the queued ones do not.
	staleCause string
	runQueued  bool
	// entry is added to the audit log.
	entry audit.Entry
	// readAll is set once every item has been handed on, and so may have been stored.
	readAll bool
}

// filter returns the contents as the new place must have them.
func (t *transfer) filter(contents store.Contents) store.Contents {
	return store.Contents{Secret: contents.Secret, Items: store.ItemsOf(func(emit func(store.Item) error) error {
		for item, err := range contents.Items {
			if err != nil {
				return err
			}
			if t.isStaleLedger(item.Document) {
				continue
			}
			if item.Call != nil {
				t.addCall(item.Call)
			}
			if err := emit(item); err != nil {
				return err
			}
		}
		t.readAll = true
		return emit(store.Item{Document: t.entry.Document()})
	})}
}

// isStaleLedger is true of a view's ledger that would give its numbers to other changes.
func (t *transfer) isStaleLedger(d *store.Document) bool {
	return t.staleCause != "" && d != nil && strings.HasPrefix(d.Name, store.LedgerPrefix)
}

// addCall counts a call, and makes it unknown if it may have run since.
func (t *transfer) addCall(r *call.Record) {
	t.add(r)
	if t.staleCause == "" || r.State.Final() || r.State == call.Queued && t.runQueued {
		return
	}
	*r = call.Doubt(*r, t.staleCause, time.Now())
	t.Doubted++
}

// Restore fills an empty place from a backup, and returns when that was taken.
// Calls that were unfinished then may have run since, so they become unknown.
func Restore(ctx context.Context, backup io.Reader, to store.Place, runQueued bool) (Tally, time.Time, error) {
	contents, taken, err := archive.Read(backup, to.Keyring())
	if err != nil {
		return Tally{}, taken, err
	}
	when := taken.UTC().Format(time.RFC3339)
	t := &transfer{
		staleCause: "the store was restored from a backup of " + when + ", when the call was unfinished",
		runQueued:  runQueued,
		entry:      audit.Local("restore", "from a backup of "+when),
	}
	err = to.Import(ctx, t.filter(contents), false)
	if errors.Is(err, store.ErrNotEmpty) {
		err = fmt.Errorf("%w, and nothing has been changed: restore into an empty directory or database", err)
	}
	return t.Tally, taken, err
}

// Migrate moves a store that no daemon is using. The old one is first marked, so
// that there is never a moment at which both could be served. One that has
// been migrated elsewhere already is refused, unless again is set.
func Migrate(ctx context.Context, from, to store.Place, again bool) (Tally, error) {
	if from.String() == to.String() {
		return Tally{}, fmt.Errorf("%s is both the source and the target", from)
	}
	was, err := from.MarkMoved(ctx, to.String())
	if err != nil {
		return Tally{}, err
	}
	undoMark := func(cause error) error {
		_, err := from.MarkMoved(context.WithoutCancel(ctx), was)
		return errors.Join(cause, err)
	}
	if was != "" && was != to.String() && !again {
		return Tally{}, undoMark(fmt.Errorf("%s is out of date, since it has been migrated to %s: "+
			"migrate that one, or if it is lost, add --again", from, was))
	}
	t := &transfer{entry: audit.Local("migrate", "from "+from.String())}
	if was != "" {
		t.staleCause = "the store was migrated again after it had been migrated to " + was + ", where the call may have run"
	}
	err = from.Export(ctx, func(contents store.Contents) error { return to.Import(ctx, t.filter(contents), was == "") })
	switch {
	case err == nil:
		return t.Tally, nil
	case t.readAll:
		return Tally{}, fmt.Errorf("%w\n%s stays marked as migrated, since %s may have its calls: if it has none, run this again",
			err, from, to)
	case errors.Is(err, store.ErrNotEmpty):
		err = fmt.Errorf("%w, and nothing has been changed: migrate to an empty directory or database", err)
	}
	return Tally{}, undoMark(err)
}
