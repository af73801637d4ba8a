// Package upkeep backs a store up, restores it, migrates it and compacts it.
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
	"github.com/srgpd/srgpd/internal/watch/view"
)

// Tally counts the calls that have passed.
type Tally struct {
	Calls int
	// Unfinished are those that were queued or running, and Doubted those of them that were made unknown.
	Unfinished, Doubted int
}

// passage is what happens to a store's contents on their way to another place.
type passage struct {
	Tally
	// doubt, if set, is why unfinished calls become unknown. With runQueued, queued ones do not.
	doubt     string
	runQueued bool
	entry     audit.Entry
	// ended is set once all has passed, and so may have been stored.
	ended bool
}

func (p *passage) of(contents store.Contents) store.Contents {
	return store.Contents{Secret: contents.Secret, Items: store.ItemsOf(func(emit func(store.Item) error) error {
		for item, err := range contents.Items {
			if err == nil && p.passes(item) {
				err = emit(item)
			}
			if err != nil {
				return err
			}
		}
		p.ended = true
		return emit(store.Item{Document: p.entry.Document()})
	})}
}

func (p *passage) passes(item store.Item) bool {
	r := item.Call
	if r == nil {
		// An old ledger would give its numbers to other changes.
		return p.doubt == "" || item.Document == nil || !strings.HasPrefix(item.Document.Name, view.LedgerPrefix)
	}
	p.Calls++
	if r.State.Final() {
		return true
	}
	p.Unfinished++
	if p.doubt != "" && (r.State == call.Running || !p.runQueued) {
		*r = call.Doubt(*r, p.doubt, time.Now())
		p.Doubted++
	}
	return true
}

// Restore fills an empty place from a backup, and returns when that was taken.
// Calls that were unfinished then may have run since, so they become unknown.
func Restore(ctx context.Context, backup io.Reader, to store.Place, runQueued bool) (Tally, time.Time, error) {
	contents, taken, err := archive.Read(backup)
	if err != nil {
		return Tally{}, taken, err
	}
	when := taken.UTC().Format(time.RFC3339)
	p := &passage{
		doubt: "the store was restored from a backup of " + when + ", when the call was unfinished", runQueued: runQueued,
		entry: audit.Local("restore", "from a backup of "+when),
	}
	err = to.Import(ctx, p.of(contents), false)
	if errors.Is(err, store.ErrNotEmpty) {
		err = fmt.Errorf("%w, and nothing has been changed: restore into an empty directory or database", err)
	}
	return p.Tally, taken, err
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
	p := &passage{entry: audit.Local("migrate", "from "+from.String())}
	if was != "" {
		p.doubt = "the store was migrated again after it had been migrated to " + was + ", where the call may have run"
	}
	if was != "" && was != to.String() && !again {
		err = fmt.Errorf("%s is out of date, since it has been migrated to %s: migrate that one, or if it is lost, add --again", from, was)
	} else {
		err = from.Export(ctx, func(contents store.Contents) error { return to.Import(ctx, p.of(contents), was == "") })
	}
	switch {
	case err == nil:
		return p.Tally, nil
	case p.ended:
		return Tally{}, fmt.Errorf("%w\n%s stays marked as migrated, since %s may have its calls: if it has none, run this again", err, from, to)
	case errors.Is(err, store.ErrNotEmpty):
		err = fmt.Errorf("%w, and nothing has been changed: migrate to an empty directory or database", err)
	}
	_, undoing := from.MarkMoved(context.WithoutCancel(ctx), was)
	return Tally{}, errors.Join(err, undoing)
}
