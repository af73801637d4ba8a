package postgres

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

const (
	// defaultFeedLength is how many changes are kept.
	defaultFeedLength = 1_000_000
	// feedStep is how many transactions are read at once.
	feedStep = 64

	latestXID   = `SELECT xid FROM srgpd_feed ORDER BY xid DESC LIMIT 1`
	runningXIDs = `array(SELECT pg_snapshot_xip(pg_current_snapshot()))`
)

// entry is one change to a call, with what a filter needs to know of how the call was before.
type entry struct {
	store.Change
	method string
	before layout.Before
}

func (e *entry) walk(c *layout.Codec) {
	var stop uint8
	if e.Stop {
		stop = 1
	}
	c.Bytes((*uint8)(&e.State))
	e.before.Walk(c)
	c.Bytes(&stop)
	c.Texts(&e.Client, &e.Endpoint, &e.Reference, &e.method, &e.Receiver, &e.Progress)
	e.Stop = stop != 0
}

func decodeEntries(data []byte) (entries []entry, _ error) {
	c := layout.Codec{Data: data, Reading: true}
	for len(c.Data) > 0 {
		var e entry
		e.walk(&c)
		entries = append(entries, e)
	}
	if !c.Whole() {
		return nil, fmt.Errorf("an entry of the feed %w", store.ErrDamaged)
	}
	return entries, nil
}

// currentPosition is the position after all that has been committed.
func (s *Store) currentPosition(ctx context.Context) (position, error) {
	type snapshot struct {
		Latest  uint64
		Running []uint64
	}
	const latest = `SELECT greatest(floor, (` + latestXID + `)), ` + runningXIDs + ` FROM srgpd_meta`
	seen, err := query(ctx, s, pgx.RowToStructByPos[snapshot], latest)
	if err != nil || len(seen) == 0 {
		return position{}, cmp.Or(err, errReplaced)
	}
	return position{}.after(seen[0].Latest, seen[0].Running), nil
}

// feedPage is some of the feed, with the snapshot in which it was read.
type feedPage struct {
	// The feed is whole above Floor, and no transaction has yet had the number Future.
	Floor, Future uint64
	Running, XIDs []uint64
	Entries       [][]byte
}

// selectFeedPage reads the transactions $2, and $4 more from $1, without the entries of the node $3.
// It is one statement, so that it has one snapshot.
const selectFeedPage = `
	SELECT floor, pg_snapshot_xmax(pg_current_snapshot()), ` + runningXIDs + `, xids, entries FROM srgpd_meta, (
		SELECT array_agg(xid ORDER BY xid) AS xids, array_agg(CASE WHEN node <> $3 THEN entries END ORDER BY xid) AS entries
		FROM (
			(SELECT * FROM srgpd_feed WHERE xid = ANY($2))
			UNION ALL
			(SELECT * FROM srgpd_feed WHERE xid >= $1 ORDER BY xid LIMIT $4)
		) unread
	) page`

// readFeed passes take the entries after a position, until it refuses one, and returns
// the position before that, and whether more follow. It leaves out what skipNode wrote.
func (s *Store) readFeed(ctx context.Context, from position, skipNode int64, take func(entry) bool) (position, bool, error) {
	pages, err := query(ctx, s, pgx.RowToStructByPos[feedPage], selectFeedPage, from.next, from.pending, skipNode, feedStep)
	if err != nil {
		return from, false, err
	}
	if len(pages) == 0 || from.oldest() <= pages[0].Floor || from.next > pages[0].Future {
		return from, false, store.ErrTooOld
	}
	p := pages[0]
	for i, xid := range p.XIDs {
		entries, err := decodeEntries(p.Entries[i])
		if err != nil {
			return from, false, err
		}
		for n, e := range entries {
			alreadyRead := xid == from.partXID && uint64(n) < from.partEntries
			if !alreadyRead && !take(e) {
				// If another was partly read, some of its entries will come twice, which is harmless.
				from.partXID = xid
				from.partEntries = uint64(n)
				return from, true, nil
			}
		}
		from = from.after(xid, p.Running)
	}
	return from, len(p.XIDs) >= feedStep, nil
}

// Changes implements [store.Feed].
func (s *Store) Changes(ctx context.Context, filter store.Filter, checkpoint string, n int) (listing store.Listing, err error) {
	from, ok := s.parseCheckpoint(checkpoint)
	if !ok {
		return listing, store.ErrTooOld
	}
	// What never changes of a call decides which are looked up.
	lasting := filter.Lasting()
	var keys []call.Key
	matchedBefore := map[call.Key]bool{}
	from, listing.More, err = s.readFeed(ctx, from, 0, func(e entry) bool {
		was := e.before.Rewind(call.Record{Key: e.Key, Method: e.method})
		if !lasting.Matches(was) || e.Note != (store.Note{}) {
			return true
		}
		matched, seen := matchedBefore[e.Key]
		if !seen {
			if len(keys) == n {
				return false
			}
			keys = append(keys, e.Key)
		}
		matchedBefore[e.Key] = matched || was.State != 0 && filter.Matches(was)
		return true
	})
	listing.Checkpoint = s.checkpoint(from)
	if err != nil || keys == nil {
		return listing, err
	}
	now, err := s.recordsOf(ctx, keys)
	if err != nil {
		return listing, err
	}
	for _, key := range keys {
		if r, found := now[key]; found && filter.Matches(r) {
			listing.Records = append(listing.Records, r)
		} else if matchedBefore[key] {
			listing.Records = append(listing.Records, call.Record{Key: key, State: call.Withdrawn})
		}
	}
	return listing, nil
}

func (s *Store) recordsOf(ctx context.Context, keys []call.Key) (map[call.Key]call.Record, error) {
	digests := make([]digest, len(keys))
	for i, key := range keys {
		digests[i] = digestOf(s.meta.secret, key)
	}
	records, err := queryReplicated(ctx, s, s.place.scanRecord, selectRecord+`FROM srgpd_calls WHERE key = ANY($1)`, digests)
	byKey := make(map[call.Key]call.Record, len(records))
	for _, r := range records {
		byKey[r.Key] = r
	}
	return byKey, err
}

// trimFeed drops some of the changes that are too old, and reports whether more are.
// It stays below every running transaction, which a checkpoint may be waiting for.
func (s *Store) trimFeed(ctx context.Context) (more bool, err error) {
	const trim = `
		WITH trimmed AS (
			DELETE FROM srgpd_feed WHERE xid IN (
				SELECT xid FROM srgpd_feed
				WHERE xid IN (SELECT xid FROM srgpd_feed ORDER BY xid LIMIT $1)
					AND number <= (SELECT last_value FROM srgpd_feed_number) - $2
					AND xid < pg_snapshot_xmin(pg_current_snapshot())
				FOR UPDATE SKIP LOCKED
			) RETURNING xid
		)
		UPDATE srgpd_meta SET floor = greatest(floor, last) FROM (SELECT xid AS last FROM trimmed ORDER BY xid DESC LIMIT 1) t`
	raised, err := s.exec(ctx, trim, expireStep, s.feedLength)
	return raised > 0, err
}
