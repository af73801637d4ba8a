package bolt

import (
	"encoding/binary"
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// batch is writes that become durable together, with the changes to memory that follow them.
type batch struct {
	tables
	store *Store
	// guest is set while a call is being stored for another node.
	guest []byte
	// dirty is set once there is something to make durable.
	dirty bool
	// flush commits the batch to the file, in place of the journal. dropJournal also leaves no journal.
	flush, dropJournal bool
	// filling is set while a new store is being filled, which nobody can be watching.
	filling bool

	// blocksToPack are packed when the batch ends, if they are ready. unpacked has the calls of each pack that it has undone.
	blocksToPack map[uint64]bool
	unpacked     [][]layout.Numbered

	index   indexChanges
	tallies map[string]*store.Tally
	changes []store.Change
}

// find returns the call that has a Key, with its result, as this batch has left it.
func (b *batch) find(d digest, key call.Key) (uint64, layout.Call, error) {
	l := b.store.index.lookup(d, key)
	if id, changed := b.index.recent[d]; changed {
		l.recent = id
	}
	return l.find(b.tables)
}

// number gives a new call its id, and enters that in the index.
func (b *batch) number(d digest) (uint64, error) {
	id, err := b.bucket(callsBucket).NextSequence()
	b.index.setRecent(d, id)
	b.store.index.credit++
	return id, err
}

// insert stores a new call, and returns it as Get would.
func (b *batch) insert(d digest, r call.Record) (*call.Record, error) {
	id, err := b.number(d)
	if err != nil {
		return nil, err
	}
	stored := b.cipher.NewCall(r)
	if r.State.KeepsRequest() {
		if err := b.putBody(requestsBucket, idKey(id), stored.SealRequest(r.Request.Body)); err != nil {
			return nil, err
		}
	}
	stored.Request.Body = nil
	return &stored.Record, b.save(id, &call.Record{}, &stored)
}

// apply makes a transition that a bucket has shown to be due, so its refusal is an error of the batch.
func (b *batch) apply(id uint64, old *layout.Call, transition call.Transition) (call.Record, error) {
	next, err := transition(old.Record)
	if err != nil {
		return call.Record{}, err
	}
	return next, b.save(id, &old.Record, new(old.Changed(next)))
}

// save writes a record, or deletes one that is Withdrawn, and brings every other bucket into line.
// The store's watchers get next itself, so it must not be changed afterwards.
func (b *batch) save(id uint64, old *call.Record, next *layout.Call) error {
	b.dirty = true
	if mayBePacked(old) {
		if err := b.unpack(id); err != nil {
			return err
		}
	}
	if next.State == call.Expired && !b.store.condition.full.Load() { // the reserve is not for new packs
		b.packLater(id)
	}
	if err := errors.Join(b.updateListings(id, old, &next.Record), b.announce(id, old, &next.Record)); err != nil {
		return err
	}
	if old.State.KeepsRequest() && !next.State.KeepsRequest() {
		if err := b.deletePrefix(requestsBucket, idKey(id)); err != nil {
			return err
		}
	}
	if err := b.moveState(id, old, next); err != nil {
		return err
	}
	if err := b.moveInLine(id, old, &next.Record); err != nil {
		return err
	}
	if next.State == call.Withdrawn {
		return b.delete(id, old)
	}
	if err := b.moveCallback(id, old.Callback, next.Callback); err != nil {
		return err
	}
	return b.bucket(callsBucket).Put(idKey(id), layout.EncodeNumberedCall(id, *next))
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
func (b *batch) moveState(id uint64, old *call.Record, next *layout.Call) error {
	var result []byte
	switch {
	case layout.HasNewResult(old, &next.Record):
		result = next.SealResult(next.Result.Body)
	case old.State != next.State, next.State == call.Queued:
	case next.State == call.Done && !old.KeptFrom().Equal(next.KeptFrom()):
		result = b.body(resultsBucket, resultKey(id, old)) // which moves to another key
	default:
		return nil // a call that stays running keeps its node, and one that stays done its result
	}
	return errors.Join(b.leaveState(id, old), b.enterState(id, &next.Record, result))
}

// enterState takes the result of a call that is Done, as it is to be stored.
func (b *batch) enterState(id uint64, r *call.Record, result []byte) error {
	b.count(r, +1)
	switch r.State {
	case call.Queued:
		return errors.Join(
			b.bucket(queueBucket).Put(b.placeInQueue(id, r), binary.AppendUvarint(nil, uint64(r.Size))),
			b.bucket(deadlinesBucket).Put(timeKey(nil, r.GiveUpAt(), id), nil))
	case call.Running:
		return b.bucket(runningBucket).Put(idKey(id), b.node())
	case call.Done:
		return b.putBody(resultsBucket, resultKey(id, r), result)
	case call.Withdrawn:
		return nil
	default:
		return b.bucket(endedBucket).Put(timeKey(nil, r.Finished, id), nil)
	}
}

func (b *batch) leaveState(id uint64, r *call.Record) error {
	b.count(r, -1)
	switch r.State {
	case 0: // it is new
		return nil
	case call.Queued:
		return errors.Join(
			b.bucket(queueBucket).Delete(b.placeInQueue(id, r)),
			b.bucket(deadlinesBucket).Delete(timeKey(nil, r.GiveUpAt(), id)))
	case call.Running:
		return b.bucket(runningBucket).Delete(idKey(id))
	case call.Done:
		return b.deletePrefix(resultsBucket, resultKey(id, r))
	default:
		return b.bucket(endedBucket).Delete(timeKey(nil, r.Finished, id))
	}
}

// tally is an endpoint's, as this batch has left it. It is not to be changed.
func (b *batch) tally(endpoint string) store.Tally {
	if changed := b.tallies[endpoint]; changed != nil {
		return *changed
	}
	return b.store.tallies[endpoint]
}

// changeTally returns the batch's own copy of an endpoint's tally.
func (b *batch) changeTally(endpoint string) *store.Tally {
	if b.tallies == nil {
		b.tallies = map[string]*store.Tally{}
	}
	if b.tallies[endpoint] == nil {
		b.tallies[endpoint] = new(b.store.tallies[endpoint].Clone())
	}
	return b.tallies[endpoint]
}

// keepTallies makes the batch's tallies the store's.
func (b *batch) keepTallies() {
	for endpoint, tally := range b.tallies {
		b.store.tallies[endpoint] = *tally
	}
}

func (b *batch) count(r *call.Record, sign int) {
	if r.State == call.Queued || r.State == call.Running {
		b.changeTally(r.Endpoint).Count(r, sign)
	}
}
