package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/srgpd/srgpd/internal/call"
	"github.com/srgpd/srgpd/internal/store"
)

// The buckets. An id is a call's number. Ids, times (in Unix nanoseconds) and
// piece numbers are big-endian, so keys sort by them.
var (
	metaBucket      = []byte("meta")      // the three keys below
	callsBucket     = []byte("calls")     // id: the record, less its bodies
	requestsBucket  = []byte("requests")  // id, piece: bytes
	resultsBucket   = []byte("results")   // finished, id, piece: bytes; every Done call has piece 0
	queueBucket     = []byte("queue")     // endpoint, 0, due, id
	deadlinesBucket = []byte("deadlines") // deadline, id: Queued calls
	runningBucket   = []byte("running")   // id: node
	endedBucket     = []byte("ended")     // finished, id: final calls other than Done
	indexBucket     = []byte("index")     // see index.go

	allBuckets = [][]byte{
		metaBucket, callsBucket, requestsBucket, resultsBucket, queueBucket,
		deadlinesBucket, runningBucket, endedBucket, indexBucket,
	}

	versionKey = []byte("version")
	secretKey  = []byte("secret")
	sealedKey  = []byte("sealed")
)

// pieceSize bounds a stored value. bbolt rewrites a whole leaf to add to it,
// and needs a run of free pages as long as the leaf: small values keep the first
// cheap, and let the second be met from freed space.
const pieceSize = 16_000

// tables is the layout of the file, seen through one transaction. What its
// methods return is copied, and outlives the transaction.
type tables struct{ tx *bbolt.Tx }

func (t tables) bucket(name []byte) *bbolt.Bucket {
	b := t.tx.Bucket(name)
	if t.tx.Writable() {
		b.FillPercent = 0.95 // keys arrive in order, so pages need little room to spare
	}
	return b
}

func idKey(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, id) }

// readID returns the id at the start of a key.
func readID(key []byte) uint64 { return binary.BigEndian.Uint64(key) }

func timeKey(prefix []byte, t time.Time, id uint64) []byte {
	return binary.BigEndian.AppendUint64(appendTime(prefix, t), id)
}

func queuePrefix(endpoint string) []byte { return append([]byte(endpoint), 0) }

const timeKeySize = 16

// header returns a call without its bodies.
func (t tables) header(id uint64) (call.Record, error) {
	data := t.bucket(callsBucket).Get(idKey(id))
	if data == nil {
		return call.Record{}, store.ErrNotFound
	}
	r, err := decodeRecord(data)
	if err != nil {
		return r, fmt.Errorf("call number %d: %w", id, err)
	}
	return r, nil
}

func (t tables) body(bucket, prefix []byte) []byte {
	var pieces [][]byte
	c := t.bucket(bucket).Cursor()
	for key, piece := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, piece = c.Next() {
		pieces = append(pieces, piece)
	}
	return slices.Concat(pieces...)
}

func pieceKey(prefix []byte, n int) []byte {
	return binary.BigEndian.AppendUint32(slices.Clip(prefix), uint32(n))
}

func (t tables) putBody(bucket, prefix, body []byte) error {
	b := t.bucket(bucket)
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
func (t tables) deletePrefix(bucket, prefix []byte) error {
	b := t.bucket(bucket)
	var keys [][]byte
	c := b.Cursor()
	for key, _ := c.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = c.Next() {
		keys = append(keys, key)
	}
	for _, key := range keys {
		if err := b.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// before returns the ids in the first n keys of a bucket that is keyed by time,
// as far as their time is before limit. A body's later pieces count toward n.
func (t tables) before(bucket []byte, limit time.Time, n int) (ids []uint64) {
	c := t.bucket(bucket).Cursor()
	for key, _ := c.First(); key != nil && n > 0 && readTime(key).Before(limit); key, _ = c.Next() {
		if id := readID(key[8:]); len(ids) == 0 || ids[len(ids)-1] != id {
			ids = append(ids, id)
		}
		n--
	}
	return ids
}

// firstQueued returns the head of an endpoint's queue, or the id 0.
func (t tables) firstQueued(endpoint string) (id uint64, due time.Time) {
	prefix := queuePrefix(endpoint)
	key, _ := t.bucket(queueBucket).Cursor().Seek(prefix)
	if rest, ok := bytes.CutPrefix(key, prefix); ok {
		return readID(rest[8:]), readTime(rest)
	}
	return 0, time.Time{}
}

// eachQueued reports the length of each endpoint's queue.
func (t tables) eachQueued(report func(endpoint string, queued int)) {
	c := t.bucket(queueBucket).Cursor()
	for key, _ := c.First(); key != nil; {
		prefix, queued := key[:len(key)-timeKeySize], 0
		for ; bytes.HasPrefix(key, prefix); key, _ = c.Next() {
			queued++
		}
		report(string(prefix[:len(prefix)-1]), queued)
	}
}
