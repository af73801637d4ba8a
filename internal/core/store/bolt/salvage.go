package bolt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// Salvage implements [store.Place]. The store must not be in use.
func (d Dir) Salvage(ctx context.Context, found func(store.Damage), read func(store.Contents) error) error {
	if !d.HasStore() {
		return fmt.Errorf("%w %s", store.ErrNoStore, d)
	}
	// bbolt is wanted only for its lock. What it cannot open, no daemon can.
	lock, err := bbolt.Open(d.file(), 0o600, &bbolt.Options{Timeout: lockTimeout, ReadOnly: true})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return explainOpenError(d.file(), err)
	}
	if err == nil {
		defer lock.Close()
	}
	file, err := os.Open(d.file())
	if err != nil {
		return err
	}
	defer file.Close()
	w, err := openWreck(d, file, found)
	if isSystemError(err) || errors.Is(err, store.ErrNewer) {
		return explainOpenError(d.file(), err)
	}
	if err != nil {
		return fmt.Errorf("nothing in %s can be read, so restore a backup: %w", d.file(), err)
	}
	items := store.ItemsOf(func(emit func(store.Item) error) error {
		s := salvage{wreck: w, cipher: layout.Cipher{Keys: d.Keys}, saved: idSet{}}
		s.emit = func(item store.Item) error { return cmp.Or(ctx.Err(), emit(item)) }
		return s.run()
	})
	return read(store.Contents{Secret: w.meta[string(secretKey)], Moved: string(w.meta[string(movedKey)]), Items: items})
}

// salvage makes items of a wreck's buckets.
type salvage struct {
	*wreck
	cipher layout.Cipher
	emit   func(store.Item) error
	saved  idSet
	// unreadable counts the values in the calls bucket that are no records.
	unreadable int
	// packs are the ids that each pack spans, in order.
	packs []idRange
	pack  lastPack
}

// idSet is small if its ids are close together.
type idSet map[uint64]uint64

func (s idSet) add(id uint64)      { s[id/64] |= 1 << (id % 64) }
func (s idSet) has(id uint64) bool { return s[id/64]&(1<<(id%64)) != 0 }

func (s *salvage) run() error {
	visits := []struct {
		bucket []byte
		visit  func(key, value []byte) error
	}{
		{callsBucket, s.saveCalls},
		{sessionsBucket, s.saveSession},
		{documentsBucket, s.saveDocument},
		{ownedBucket, s.reportIfLost},
		{indexBucket, s.checkShardOf(indexBucket)},
		{mergedBucket, s.checkShardOf(mergedBucket)},
		{keepBucket, s.checkKeep},
		{linesBucket, s.checkLine},
		{feedBucket, s.checkChange},
	}
	rest := maps.Clone(s.trees)
	for _, v := range visits {
		if s.trees[string(v.bucket)] == nil && !isAmong(laterBuckets, v.bucket) {
			s.report("the bucket %s is missing", v.bucket)
			s.torn[string(v.bucket)] = true
		}
		delete(rest, string(v.bucket))
		if err := s.each(v.bucket, v.visit); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(rest)) {
		if err := s.each([]byte(name), func(key, _ []byte) error { return s.checkEntry([]byte(name), key) }); err != nil {
			return err
		}
	}
	if s.callsAreTorn() && s.torn[string(ownedBucket)] {
		s.found(store.Damage{What: "calls may be lost, and the list of them is damaged too", Lost: true})
	}
	return nil
}

func isAmong(names [][]byte, name []byte) bool {
	return slices.ContainsFunc(names, func(other []byte) bool { return bytes.Equal(name, other) })
}

func (s *salvage) callsAreTorn() bool { return s.unreadable > 0 || s.torn[string(callsBucket)] }

func (s *salvage) saveCalls(key, value []byte) error {
	id, calls, err := s.readCalls(key, value)
	if errors.Is(err, store.ErrDamaged) {
		s.unreadable++
		s.report("%v", inCall(id, err))
		return nil
	}
	if err != nil {
		return inCall(id, err)
	}
	if len(calls) > 1 {
		s.packs = append(s.packs, idRange{calls[0].Number, id})
	}
	for _, c := range calls {
		if err := s.saveCall(c.Number, c.Call); err != nil {
			return err
		}
	}
	return nil
}

func (s *salvage) saveCall(id uint64, c layout.Call) error {
	// A damaged page can have a second copy, which is never the newer.
	if s.saved.has(id) {
		return nil
	}
	s.saved.add(id)
	r, err := s.withBodies(id, c)
	switch {
	case errors.Is(err, keyring.ErrNoKey):
		return inCall(id, err)
	case err != nil:
		var damage store.Damage
		r, damage = store.Salvaged(r, err)
		s.found(damage)
	case s.stale:
		r = call.Doubt(r, "the store was damaged, and what became of the call was lost", time.Now())
	}
	return s.emit(store.Item{Call: &r})
}

// readCalls mends a record, a pack or its key, if only one bit is wrong.
func (s *salvage) readCalls(key, value []byte) (id uint64, calls []layout.Numbered, damage error) {
	if len(key) != 8 {
		return 0, nil, errKeyDamaged
	}
	calls, damage = s.cipher.DecodeCalls(readID(key), value)
	if !errors.Is(damage, store.ErrDamaged) {
		return readID(key), calls, damage
	}
	both := slices.Concat(key, value)
	isWhole := func() bool {
		var err error
		calls, err = s.cipher.DecodeCalls(readID(both), both[8:])
		return err == nil && layout.IsChecked(both[8:])
	}
	if !mendBit(both, isWhole) {
		return readID(key), nil, damage
	}
	id = readID(both)
	s.report("%s: %v; %s", store.NameOf(calls[len(calls)-1].Key), damage, mended)
	if _, replaced := s.edits[string(callsBucket)][string(both[:8])]; replaced {
		return id, nil, fmt.Errorf("an older copy of it %w", store.ErrDamaged)
	}
	return id, calls, nil
}

func (s *salvage) withBodies(id uint64, c layout.Call) (call.Record, error) {
	if c.State.KeepsRequest() {
		c.Request.Body = c.OpenRequest(s.body(requestsBucket, idKey(id)))
	}
	if c.State == call.Done {
		c.Result.Body = c.OpenResult(s.body(resultsBucket, resultKey(id, &c.Record)))
	}
	// A record of format 1 has no checksum to tell of this.
	if c.State.KeepsRequest() && c.Request.Body == nil || c.State == call.Done && c.Result.Body == nil {
		return c.Record, errors.New("its stored request or answer is missing")
	}
	return c.Record, c.CheckBodies()
}

func (s *salvage) saveSession(token, value []byte) error {
	session, err := s.cipher.DecodeSession(string(token), value)
	return s.saveUnlessDamaged(store.Item{Session: &session}, err)
}

func (s *salvage) saveDocument(name, value []byte) error {
	d, err := decodeDocument(s.cipher, string(name), value)
	if err == nil && layout.IsKeyDocument(d.Name) {
		return nil
	}
	return s.saveUnlessDamaged(store.Item{Document: &d}, err)
}

func (s *salvage) saveUnlessDamaged(item store.Item, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		s.report("%v; it is left out", err)
		return nil
	}
	if err != nil {
		return err
	}
	return s.emit(item)
}

// reportIfLost names a call that has not been saved. The owned bucket is a second list of them, but for most of a pack's.
func (s *salvage) reportIfLost(key, _ []byte) error {
	id, _ := idOfEntry(ownedBucket, key)
	if s.saved.has(id) || !s.callsAreTorn() {
		return s.checkEntry(ownedBucket, key)
	}
	endpoint, rest, _ := strings.Cut(string(key), "\x00")
	client, _, _ := strings.Cut(rest, "\x00")
	what := fmt.Sprintf("call number %d (with any that were packed with it)", id)
	s.found(store.LostCall(what, call.Key{Endpoint: endpoint, Client: client}))
	return nil
}

// checkEntry holds an entry to its call's record. A backup has no entries, so a bad one costs nothing.
func (s *salvage) checkEntry(name, key []byte) error {
	if !isAmong(entryBuckets, name) {
		return nil
	}
	id, entry := idOfEntry(name, key)
	s.holdToRecord(name, id, func(r *call.Record) bool { return isEntryOf(name, entry, id, r) })
	return nil
}

func (s *salvage) checkLine(key, queued []byte) error {
	id, _ := idOfEntry(linesBucket, queued)
	s.holdToRecord(linesBucket, id, func(r *call.Record) bool { return id != 0 && isLineEntry(key, queued, r) })
	return nil
}

func (s *salvage) holdToRecord(name []byte, id uint64, matches func(*call.Record) bool) {
	number := id
	i, _ := slices.BinarySearchFunc(s.packs, id, func(pack idRange, id uint64) int { return cmp.Compare(pack.last, id) })
	if i < len(s.packs) && s.packs[i].first <= id {
		number = s.packs[i].last
	}
	calls, _ := s.pack.decode(s.cipher, number, s.get(callsBucket, idKey(number)))
	c := callNumbered(calls, id)
	reported := c == nil && (s.callsAreTorn() || s.saved.has(id))
	if reported || c != nil && matches(&c.Record) {
		return
	}
	s.report("%v", strayEntry(name, id))
	s.torn[string(name)] = true
}

func (s *salvage) checkShardOf(name []byte) func(key, value []byte) error {
	return func(key, value []byte) error {
		if _, err := shardEntries(name, key, value); err != nil {
			s.report("%v", err)
		}
		return nil
	}
}

func (s *salvage) checkKeep(key, _ []byte) error {
	if len(key) <= 8 {
		s.report("a key of the bucket %s %v", keepBucket, store.ErrDamaged)
	} else if err := checkKeepEntry(s.cipher, key, s.get(keptBy(key))); err != nil {
		s.report("%v", err)
	}
	return nil
}

func (s *salvage) checkChange(_, value []byte) error {
	if _, err := decodeFeedEntry(value); err != nil {
		s.report("%v", err)
	}
	return nil
}
