package monitor

import (
	"context"
	"crypto/rand"
	"strconv"
	"strings"
	"sync"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/srgp/live"
)

const recentKept = 500

// Recent is the last calls that ended without a Reference, and so are not in the store, as a
// [live.Collection]. They are numbered from 1, and written out only when read.
type Recent struct {
	epoch  string
	signal wakeup.Signal

	mu   sync.Mutex
	ring [recentKept]call.Record
	last uint64
}

func newRecent() *Recent { return &Recent{epoch: rand.Text()[:8] + "."} }

func (b *Recent) add(r *call.Record) {
	b.mu.Lock()
	b.last++
	kept := &b.ring[b.last%recentKept]
	*kept = *r
	kept.Request = call.Payload{}
	kept.Result = call.Payload{}
	kept.Session = ""
	b.mu.Unlock()
	b.signal.Notify()
}

func (b *Recent) name(number uint64) string { return b.epoch + strconv.FormatUint(number, 10) }

// number reads a name, and reports whether that call is still kept or has only just gone.
func (b *Recent) number(name string) (uint64, bool) {
	digits, ours := strings.CutPrefix(name, b.epoch)
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, ours && err == nil && number <= b.last && number+recentKept >= b.last
}

func (b *Recent) item(number uint64) []byte {
	view := feed.All.Summary(&b.ring[number%recentKept])
	view.ID = b.name(number)
	return view.JSON()
}

// Watch implements [live.Resource].
func (b *Recent) Watch(wake func()) (stop func()) { return b.signal.Watch(wake) }

// List implements [live.Collection]. A page is its newest call.
func (b *Recent) List(_ context.Context, page string, n int) (live.Items, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	items := live.Items{Checkpoint: b.name(b.last)}
	number := b.last
	if from, kept := b.number(page); kept {
		number = from
	} else if page != "" {
		return items, nil
	}
	for ; number > 0 && number+recentKept > b.last; number-- {
		if len(items.JSON) == n {
			items.Next = b.name(number)
			break
		}
		items.JSON = append(items.JSON, b.item(number))
	}
	return items, nil
}

// Changes implements [live.Collection]. Each new call deletes the one whose place it takes.
func (b *Recent) Changes(_ context.Context, checkpoint string, n int) (items live.Items, _ error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	number, kept := b.number(checkpoint)
	if !kept {
		return items, live.ErrTooOld
	}
	for number < b.last && len(items.JSON) < max(n-1, 1) {
		number++
		if number > recentKept {
			items.JSON = append(items.JSON, live.Deleted(b.name(number-recentKept)))
		}
		items.JSON = append(items.JSON, b.item(number))
	}
	items.Checkpoint = b.name(number)
	items.More = number < b.last
	return items, nil
}

// Item returns one of the calls as an object.
func (b *Recent) Item(id string) live.Object { return recentItem{b, id} }

type recentItem struct {
	of *Recent
	id string
}

func (i recentItem) Watch(wake func()) (stop func()) { return i.of.Watch(wake) }

func (i recentItem) Get(context.Context) (live.Value, error) {
	i.of.mu.Lock()
	defer i.of.mu.Unlock()
	if number, kept := i.of.number(i.id); kept && number > 0 && number+recentKept > i.of.last {
		return live.Value{JSON: i.of.item(number)}, nil
	}
	return live.Value{}, live.ErrNotFound
}
