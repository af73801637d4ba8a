package bolt

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The buckets. An id is a call's number. Ids, times (in Unix nanoseconds) and
// piece numbers are big-endian, so keys sort by them.
var (
	metaBucket      = []byte("meta")      // the keys below
	callsBucket     = []byte("calls")     // id: the record, less its bodies; or a pack that ends at it
	requestsBucket  = []byte("requests")  // id, piece: bytes
	resultsBucket   = []byte("results")   // kept from, id, piece: bytes; every Done call has piece 0
	queueBucket     = []byte("queue")     // endpoint, 0, lane, 0, due, id: the size of its request
	deadlinesBucket = []byte("deadlines") // when it is given up, id: Queued calls
	runningBucket   = []byte("running")   // id: node; Running calls, and Sending callbacks
	endedBucket     = []byte("ended")     // finished, id: final calls other than Done
	indexBucket     = []byte("index")     // see run.go
	mergedBucket    = []byte("merged")    // see run.go
	outboxBucket    = []byte("outbox")    // receiver, 0, due, id: Pending callbacks
	sessionsBucket  = []byte("sessions")  // Token: the session
	keepBucket      = []byte("keep")      // keep, and a Token or a marked name
	documentsBucket = []byte("documents") // name: keep, the document
	feedBucket      = []byte("feed")      // number: see feed.go
	ownedBucket     = []byte("owned")     // endpoint, 0, client, 0, id
	attentionBucket = []byte("attention") // id: calls that need an operator
	linesBucket     = []byte("lines")     // endpoint, 0, client, 0, key, 0, place: see line.go

	// laterBuckets are made when they are missing.
	laterBuckets = [][]byte{linesBucket, mergedBucket}
	// allBuckets are those that every format has.
	allBuckets = [][]byte{
		metaBucket, callsBucket, requestsBucket, resultsBucket, queueBucket,
		deadlinesBucket, runningBucket, endedBucket, indexBucket, outboxBucket, sessionsBucket, keepBucket,
		documentsBucket, feedBucket, ownedBucket, attentionBucket,
	}

	versionKey = []byte("version")
	secretKey  = []byte("secret")
	sealedKey  = []byte("sealed") // the last id that a run of the index covers
	mergedKey  = []byte("merged") // see encodeMerged
	saltKey    = []byte("salt")   // while there is a journal
	epochKey   = []byte("epoch")  // in a store that was filled from another
	movedKey   = []byte("moved")  // in one that has been migrated, where to
	checkKey   = []byte("check")  // see metaChecksum
)

// pieceSize bounds a stored value. bbolt rewrites a whole leaf to add to it,
// and needs a run of free pages as long as the leaf: small values keep the first
// cheap, and let the second be met from freed space.
const pieceSize = 16_000

// tables is the layout of the file, seen through one transaction. What its
// methods return is copied, and outlives the transaction.
type tables struct {
	tx *bbolt.Tx
	// trees are the buckets as the transaction found them, whose pages can be checked.
	trees  map[string]*tree
	cipher layout.Cipher
	// journal is nil unless the tables are to be written.
	journal *journal
}

func (t tables) bucket(name []byte) bucket {
	b := t.tx.Bucket(name)
	if b != nil && t.tx.Writable() {
		b.FillPercent = 0.95 // keys arrive in order, so pages need little room to spare
	}
	return bucket{b, name, t.journal, t.trees}
}

func idKey(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, id) }

// readID returns the id at the start of a key.
func readID(key []byte) uint64 { return binary.BigEndian.Uint64(key) }

func timeKey(prefix []byte, t time.Time, id uint64) []byte {
	return binary.BigEndian.AppendUint64(appendTime(slices.Grow(prefix, timeKeySize), t), id)
}

const timeKeySize = 16

// record returns a call without its bodies.
func (t tables) record(id uint64) (layout.Call, error) {
	key := idKey(id)
	if data := t.bucket(callsBucket).Get(key); data != nil && !layout.IsPack(data) {
		c, err := t.cipher.DecodeNumberedCall(id, data)
		return c, inCall(id, err)
	}
	packed, err := t.packAt(id)
	if err != nil {
		return layout.Call{}, err
	}
	if c := callNumbered(packed, id); c != nil {
		return *c, nil
	}
	return layout.Call{}, cmp.Or(inCall(id, t.checkAbsent(callsBucket, key, key)), store.ErrNotFound)
}

// wholeCall adds its bodies to a stored record, and checks them.
func (t tables) wholeCall(id uint64, c layout.Call) (call.Record, error) {
	if c.State.KeepsRequest() {
		c.Request.Body = t.request(id, &c)
	}
	t.readResult(id, &c)
	return c.Record, inCall(id, c.CheckBodies())
}

// inCall says which call an error is about, if there is one.
func inCall(id uint64, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("call number %d: %w", id, err)
}

func resultKey(id uint64, r *call.Record) []byte { return timeKey(nil, r.KeptFrom(), id) }

// readResult adds its result's body to a call that has one, and does not check it.
func (t tables) readResult(id uint64, c *layout.Call) {
	if c.State == call.Done {
		c.Result.Body = c.OpenResult(t.body(resultsBucket, resultKey(id, &c.Record)))
	}
}

// request returns a call's request, and does not check it.
func (t tables) request(id uint64, c *layout.Call) []byte {
	return c.OpenRequest(t.body(requestsBucket, idKey(id)))
}

func (t tables) body(name, prefix []byte) []byte {
	var pieces [][]byte
	c := t.bucket(name).Cursor()
	for key, piece := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, piece = c.Next() {
		pieces = append(pieces, piece[:min(len(piece), pieceSize)]) // a damaged length must not size the copy
	}
	body := slices.Concat(pieces...)
	if len(body) > memory.Large {
		unmapPages(t.tx)
	}
	return body
}

func pieceKey(prefix []byte, n int) []byte {
	key := append(make([]byte, 0, len(prefix)+4), prefix...)
	return binary.BigEndian.AppendUint32(key, uint32(n))
}

func (t tables) putBody(name, prefix, body []byte) error {
	b := t.bucket(name)
	for n := 0; n == 0 || len(body) > 0; n++ {
		size := min(len(body), pieceSize)
		if err := b.Put(pieceKey(prefix, n), body[:size]); err != nil {
			return err
		}
		body = body[size:]
	}
	return nil
}

// deletePrefix collects keys first, because deleting under a cursor skips some.
func (t tables) deletePrefix(name, prefix []byte) error {
	b := t.bucket(name)
	var keys [][]byte
	size := 0
	c := b.Cursor()
	for key, piece := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, piece = c.Next() {
		keys = append(keys, key)
		size += len(piece)
	}
	t.journal.countDeleted(size)
	if size > memory.Large {
		unmapPages(t.tx)
	}
	for _, key := range keys {
		if err := b.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// keysBefore returns the first n keys of a bucket that is keyed by time, as far
// as their time is before limit. They die with the transaction.
func (t tables) keysBefore(name []byte, limit time.Time, n int) (keys [][]byte) {
	c := t.bucket(name).Cursor()
	for key, _ := c.First(); key != nil && len(keys) < n && readTime(key).Before(limit); key, _ = c.Next() {
		keys = append(keys, key)
	}
	return keys
}

// callsBefore yields the ids in those keys, with their calls. A body's later pieces count toward n.
// It passes over those that cannot be read, and leaves the last one's error in unreadable.
func (t tables) callsBefore(name []byte, limit time.Time, n int, unreadable *error) iter.Seq2[uint64, *layout.Call] {
	return func(yield func(uint64, *layout.Call) bool) {
		keys := t.keysBefore(name, limit, n)
		for _, key := range slices.CompactFunc(keys, func(a, b []byte) bool { return bytes.HasPrefix(b, a[:timeKeySize]) }) {
			id, c, err := t.callOfEntry(name, key)
			if err != nil {
				*unreadable = err
			} else if !yield(id, &c) {
				return
			}
		}
	}
}

func appendTime(dst []byte, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(dst, layout.Nanos(t))
}

func readTime(data []byte) time.Time { return layout.Time(binary.BigEndian.Uint64(data)) }

// maxEmptyPages is more than one journal's edits can empty.
const maxEmptyPages = journalSize / 8

// keysBelow yields a bucket's keys that are less than limit, greatest first. Pages that
// were emptied stay until a commit, and at one of those bbolt's Prev returns nil.
func (t tables) keysBelow(name, limit []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		c := t.bucket(name).Cursor()
		first, _ := c.First()
		if first == nil || bytes.Compare(first, limit) >= 0 {
			return
		}
		var key []byte
		if next, _ := c.Seek(limit); next == nil {
			key, _ = c.Last()
		}
		for {
			for tries := 0; key == nil; tries++ {
				if tries > maxEmptyPages {
					panic("its keys are out of order") // which catchBadPage reports, as it does bbolt's own panics
				}
				key, _ = c.Prev()
			}
			if !yield(key) || bytes.Equal(key, first) {
				return
			}
			key = nil
		}
	}
}
