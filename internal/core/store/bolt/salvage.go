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
		{callsBucket, s.saveCall},
		{sessionsBucket, s.saveSession},
		{documentsBucket, s.saveDocument},
		{ownedBucket, s.reportIfLost},
		{indexBucket, s.checkShard},
		{keepBucket, s.checkKeep},
		{linesBucket, s.checkLine},
		{feedBucket, s.checkChange},
	}
	rest := maps.Clone(s.trees)
	for _, v := range visits {
		if s.trees[string(v.bucket)] == nil && !bytes.Equal(v.bucket, linesBucket) {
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

func (s *salvage) callsAreTorn() bool { return s.unreadable > 0 || s.torn[string(callsBucket)] }

func (s *salvage) saveCall(key, record []byte) error {
	id, c, err := s.readRecord(key, record)
	if errors.Is(err, store.ErrDamaged) {
		s.unreadable++
		s.report("%v", inCall(id, err))
		return nil
	}
	if err != nil {
		return inCall(id, err)
	}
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

// readRecord mends a record or its key, if only one bit is wrong.
func (s *salvage) readRecord(key, record []byte) (id uint64, c layout.Call, damage error) {
	if len(key) != 8 {
		return 0, c, fmt.Errorf("its key %w", store.ErrDamaged)
	}
	c, damage = s.cipher.DecodeNumberedCall(readID(key), record)
	if !errors.Is(damage, store.ErrDamaged) {
		return readID(key), c, damage
	}
	both := slices.Concat(key, record)
	isWhole := func() bool {
		var err error
		c, err = s.cipher.DecodeNumberedCall(readID(both), both[8:])
		return err == nil && layout.IsChecked(both[8:])
	}
	if !mendBit(both, isWhole) {
		return readID(key), c, damage
	}
	id = readID(both)
	s.report("%s: %v; %s", store.NameOf(c.Key), damage, mended)
	if _, replaced := s.edits[string(callsBucket)][string(both[:8])]; replaced {
		return id, c, fmt.Errorf("an older copy of it %w", store.ErrDamaged)
	}
	return id, c, nil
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

// reportIfLost names a call that has not been saved. The owned bucket is a second list of them all.
func (s *salvage) reportIfLost(key, _ []byte) error {
	id, _ := idOfEntry(ownedBucket, key)
	if s.saved.has(id) || !s.callsAreTorn() {
		return s.checkEntry(ownedBucket, key)
	}
	endpoint, rest, _ := strings.Cut(string(key), "\x00")
	client, _, _ := strings.Cut(rest, "\x00")
	s.found(store.LostCall(fmt.Sprint("call number ", id), call.Key{Endpoint: endpoint, Client: client}))
	return nil
}

// checkEntry holds an entry to its call's record. A backup has no entries, so a bad one costs nothing.
func (s *salvage) checkEntry(name, key []byte) error {
	if !slices.ContainsFunc(entryBuckets, func(other []byte) bool { return bytes.Equal(name, other) }) {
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
	c, err := s.cipher.DecodeNumberedCall(id, s.get(callsBucket, idKey(id)))
	reported := err != nil && (s.callsAreTorn() || s.saved.has(id))
	if reported || err == nil && matches(&c.Record) {
		return
	}
	s.report("%v", strayEntry(name, id))
	s.torn[string(name)] = true
}

func (s *salvage) checkShard(key, value []byte) error {
	if len(key) != shardKeySize {
		s.report("a key of the index %v", store.ErrDamaged)
	} else if _, err := shardEntries(key, value); err != nil {
		s.report("%v", err)
	}
	return nil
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
