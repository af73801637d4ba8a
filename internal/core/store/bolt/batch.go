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
	// dirty is set once there is something to make durable.
	dirty bool
	// flush commits the batch to the file, in place of the journal. dropJournal also leaves no journal.
	flush, dropJournal bool

	index   indexChanges
	counts  map[scope]store.Counts
	changes []store.Change
}

// find returns the call that has a Key, with its result, as this batch has left it.
func (b *batch) find(d digest, key call.Key) (uint64, layout.Call, error) {
	candidates := b.store.index.candidates(d)
	if id, changed := b.index.recent[d]; changed {
		candidates.recent = id
	}
	return candidates.find(b.tables, key)
}

// scope is the calls that are counted together: one client's at an endpoint, or all there.
type scope struct {
	endpoint, client string
	allClients       bool
}

func endpointScope(endpoint string) scope { return scope{endpoint: endpoint, allClients: true} }

func clientScope(key call.Key) scope { return scope{endpoint: key.Endpoint, client: key.Client} }

func (b *batch) count(s scope) store.Counts {
	if counts, ok := b.counts[s]; ok {
		return counts
	}
	return b.store.counts[s]
}

// insert stores a new call, and returns it as Get would.
func (b *batch) insert(d digest, r call.Record) (call.Record, error) {
	id, err := b.bucket(callsBucket).NextSequence()
	if err != nil {
		return call.Record{}, err
	}
	if r.State.KeepsRequest() {
		if err := b.putBody(requestsBucket, idKey(id), r.Request.Body); err != nil {
			return call.Record{}, err
		}
	}
	b.index.setRecent(d, id)
	stored := layout.NewCall(r)
	stored.Request.Body = nil
	return stored.Record, b.save(id, &call.Record{}, stored)
}

// apply makes a transition that a bucket has shown to be due, so its refusal is an error of the batch.
func (b *batch) apply(id uint64, old *layout.Call, transition call.Transition) (call.Record, error) {
	next, err := transition(old.Record)
	if err != nil {
		return call.Record{}, err
	}
	return next, b.change(id, old, next)
}

// change stores what a transition has made of a call.
func (b *batch) change(id uint64, old *layout.Call, next call.Record) error {
	return b.save(id, &old.Record, old.Changed(next))
}

// save writes a record, or deletes one that is Withdrawn, and brings every other bucket into line.
func (b *batch) save(id uint64, old *call.Record, next layout.Call) error {
	b.dirty = true
	b.changes = append(b.changes, store.ChangeOf(next.Record))
	if err := errors.Join(b.updateListings(id, old, &next.Record), b.addToFeed(id, old, next.State)); err != nil {
		return err
	}
	if old.State.KeepsRequest() && !next.State.KeepsRequest() {
		if err := b.deletePrefix(requestsBucket, idKey(id)); err != nil {
			return err
		}
	}
	if err := b.moveState(id, old, next.Record); err != nil {
		return err
	}
	if next.State == call.Withdrawn {
		return b.delete(id, old)
	}
	if err := b.moveCallback(id, old.Callback, next.Callback); err != nil {
		return err
	}
	return b.bucket(callsBucket).Put(idKey(id), layout.EncodeCall(next))
}

func (b *batch) delete(id uint64, old *call.Record) error {
	if id > b.store.index.sealed {
		b.index.setRecent(digestOf(b.store.secret, old.Key), 0)
	} else {
		b.index.deletedFromRun = true
	}
	return errors.Join(b.moveCallback(id, old.Callback, call.Callback{}), b.bucket(callsBucket).Delete(idKey(id)))
}

// moveState moves a call from the buckets of its old state to those of its new one.
func (b *batch) moveState(id uint64, old *call.Record, next call.Record) error {
	switch {
	case old.State != next.State, next.State == call.Queued, layout.HasNewResult(old, &next):
	case next.State == call.Done && old.ExtraRetention != next.ExtraRetention:
		next.Result.Body = b.body(resultsBucket, resultKey(id, old)) // which moves to another key
	default:
		return nil // a call that stays running keeps its node, and one that stays done its result
	}
	return errors.Join(b.leaveState(id, old), b.enterState(id, &next))
}

func (b *batch) enterState(id uint64, r *call.Record) error {
	b.addToCounts(r.Key, r.State, +1)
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

func (b *batch) leaveState(id uint64, r *call.Record) error {
	b.addToCounts(r.Key, r.State, -1)
	switch r.State {
	case 0: // it is new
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

func (b *batch) addToCounts(key call.Key, state call.State, calls int) {
	if state != call.Queued && state != call.Running {
		return
	}
	if b.counts == nil {
		b.counts = map[scope]store.Counts{}
	}
	for _, s := range [...]scope{endpointScope(key.Endpoint), clientScope(key)} {
		b.counts[s] = b.count(s).Plus(state, calls)
	}
}
