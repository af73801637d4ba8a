package bolt

import (
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// batch is writes that become durable together, with the changes to memory that follow them.
type batch struct {
	tables
	store *Store
	dirty bool
	// flush has the file brought up to date, and closed leaves it with no journal.
	flush, closed bool
	index         indexChanges
	counts        map[share]store.Counts
	changes       []store.Change
}

func (b *batch) find(d digest, key call.Key) (uint64, call.Record, error) {
	leads := b.store.index.leads(d)
	if id, ok := b.index.added[d]; ok {
		leads.recent = id
	}
	return leads.follow(b.tables, key)
}

// share is the calls that are counted together: one client's at an endpoint, or all there.
type share struct {
	endpoint, client string
	all              bool
}

func whole(endpoint string) share { return share{endpoint: endpoint, all: true} }

func shareOf(r call.Record) share { return share{endpoint: r.Endpoint, client: r.Client} }

func (b *batch) count(s share) store.Counts {
	if counts, ok := b.counts[s]; ok {
		return counts
	}
	return b.store.counts[s]
}

// insert stores a new call, and returns it as Get would.
func (b *batch) insert(d digest, r call.Record) (call.Record, error) {
	id, err := b.bucket(callsBucket).NextSequence()
	if err == nil && r.State.KeepsRequest() {
		err = b.putBody(requestsBucket, idKey(id), r.Request.Body)
	}
	if err != nil {
		return r, err
	}
	if b.index.added == nil {
		b.index.added = map[digest]uint64{}
	}
	b.index.added[d] = id
	r.Request.Body = nil
	return r, b.change(id, call.Record{}, r)
}

// change is replace, for a change that watchers and the feed are told of.
func (b *batch) change(id uint64, old, r call.Record) error {
	b.changes = append(b.changes, store.ChangeOf(r))
	return errors.Join(b.note(id, old, r), b.replace(id, old, r))
}

// replace writes a record, and moves its entries from the buckets of its old
// state to those of its new one. A Withdrawn record is deleted.
func (b *batch) replace(id uint64, old, r call.Record) error {
	b.dirty = true
	if old.State.KeepsRequest() && !r.State.KeepsRequest() {
		if err := b.deletePrefix(requestsBucket, idKey(id)); err != nil {
			return err
		}
	}
	// A call that stays running keeps its node, and one that stays done its result.
	if old.State != r.State || r.State == call.Queued || old.ExtraRetention != r.ExtraRetention {
		if old.State == r.State {
			r.Result.Body = b.withResult(id, old).Result.Body
		}
		if err := errors.Join(b.leave(id, old), b.enter(id, r)); err != nil {
			return err
		}
	}
	if r.State == call.Withdrawn {
		r.Callback = call.Callback{}
	}
	if err := b.moveCallback(id, old.Callback, r.Callback); err != nil {
		return err
	}
	if r.State == call.Withdrawn {
		return b.bucket(callsBucket).Delete(idKey(id))
	}
	return b.bucket(callsBucket).Put(idKey(id), layout.EncodeRecord(r))
}

func (b *batch) enter(id uint64, r call.Record) error {
	b.tally(r, +1)
	switch r.State {
	case call.Queued:
		return errors.Join(
			b.bucket(queueBucket).Put(timeKey(queuePrefix(r.Endpoint, r.Client), r.Due, id), nil),
			b.bucket(deadlinesBucket).Put(timeKey(nil, r.GiveUpAt(), id), nil))
	case call.Running:
		return b.bucket(runningBucket).Put(idKey(id), b.store.node)
	case call.Done:
		return b.putBody(resultsBucket, resultKey(id, r), r.Result.Body)
	case call.Withdrawn:
		return nil
	default:
		return b.bucket(endedBucket).Put(timeKey(nil, r.Finished, id), nil)
	}
}

func (b *batch) leave(id uint64, r call.Record) error {
	b.tally(r, -1)
	switch r.State {
	case 0:
		return nil
	case call.Queued:
		return errors.Join(
			b.bucket(queueBucket).Delete(timeKey(queuePrefix(r.Endpoint, r.Client), r.Due, id)),
			b.bucket(deadlinesBucket).Delete(timeKey(nil, r.GiveUpAt(), id)))
	case call.Running:
		return b.bucket(runningBucket).Delete(idKey(id))
	case call.Done:
		return b.deletePrefix(resultsBucket, resultKey(id, r))
	default:
		return b.bucket(endedBucket).Delete(timeKey(nil, r.Finished, id))
	}
}

func (b *batch) tally(r call.Record, step int) {
	if r.State != call.Queued && r.State != call.Running {
		return
	}
	if b.counts == nil {
		b.counts = map[share]store.Counts{}
	}
	for _, s := range [...]share{whole(r.Endpoint), shareOf(r)} {
		b.counts[s] = b.count(s).Plus(r.State, step)
	}
}
