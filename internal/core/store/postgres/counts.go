package postgres

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// endpoint is the counts of one that the batch has locked.
type endpoint struct {
	// tally is as it stands, and stored has its lanes as they were read.
	tally  store.Tally
	stored map[store.Lane]store.Load
	paused bool
	// updates counts the batch's writes that change a call.
	updates int
	// These count this node's running calls that have no record: before the batch,
	// added by it, and as the database has them.
	borrowed, newlyBorrowed, storedBorrowed int
}

func newEndpoint() *endpoint {
	return &endpoint{stored: map[store.Lane]store.Load{}}
}

// against is the endpoint's tally, with every slot taken while it is paused.
func (e *endpoint) against(limits store.Limits) store.Tally {
	tally := e.tally
	if e.paused {
		tally.All.Running = limits.Running
	}
	return tally
}

// selectCounts reads all that limits the endpoints $1, as the node $2 sees it. Each row starts with its kind.
const selectCounts = `
	SELECT 'lane', endpoint, client, running, queued, bytes FROM srgpd_counts WHERE endpoint = ANY($1)
	UNION ALL
	SELECT CASE node WHEN $2 THEN 'this node' ELSE 'other node' END, endpoint, '', running, 0, 0
	FROM srgpd_borrowed WHERE endpoint = ANY($1)
	UNION ALL
	SELECT 'pause', path, '', 0, 0, 0
	FROM unnest($1) path JOIN srgpd_kept ON kind = 'd' AND name = convert_to($3 || path, 'UTF8')`

// lockEndpoints queues the statements that lock the batch's endpoints, and then read their counts.
func (b *batch) lockEndpoints(statements *pgx.Batch) {
	paths := slices.Collect(maps.Keys(b.endpoints))
	var locks []int64
	for _, path := range paths {
		d := digestOf(b.store.meta.secret, call.Key{Endpoint: path})
		locks = append(locks, int64(binary.BigEndian.Uint64(d[:])))
	}
	slices.Sort(locks)
	statements.Queue(`SELECT pg_advisory_xact_lock(lock) FROM unnest($1::bigint[]) lock`, locks)
	statements.Queue(selectCounts, paths, b.node, store.PausePrefix).Query(b.readCounts)
}

func (b *batch) readCounts(rows pgx.Rows) error {
	var kind, path, lane string
	var load store.Load
	_, err := pgx.ForEachRow(rows, []any{&kind, &path, &lane, &load.Running, &load.Queued, &load.Bytes}, func() error {
		e := b.endpoints[path]
		switch kind {
		case "lane":
			e.tally.Add(store.ParseLane(lane), load)
			e.stored[store.ParseLane(lane)] = load
		case "other node":
			e.tally.All.Running += load.Running
		case "this node":
			e.storedBorrowed = load.Running // which may be behind what it has in memory
		case "pause":
			e.paused = true
		}
		return nil
	})
	b.store.borrowedMu.Lock()
	defer b.store.borrowedMu.Unlock()
	for path, e := range b.endpoints {
		e.borrowed = b.store.borrowed[path]
		e.tally.All.Running += e.borrowed
	}
	return err
}

const (
	setCounts = `INSERT INTO srgpd_counts VALUES ($1, $2, $3, $4, $5)
		ON CONFLICT (endpoint, client) DO UPDATE SET running = $3, queued = $4, bytes = $5`
	setBorrowed = `INSERT INTO srgpd_borrowed VALUES ($1, $2, $3) ON CONFLICT (endpoint, node) DO UPDATE SET running = $3`
)

// queueCounts writes the counts that have changed.
func (b *batch) queueCounts(statements *pgx.Batch) {
	for path, e := range b.endpoints {
		e.queueLanes(statements, path)
		if borrowed := e.borrowed + e.newlyBorrowed; borrowed != e.storedBorrowed {
			statements.Queue(setBorrowed, path, b.node, borrowed)
		}
	}
}

func (e *endpoint) queueLanes(statements *pgx.Batch, path string) {
	lanes := maps.Clone(e.stored) // which has those that are empty now
	maps.Copy(lanes, e.tally.Lanes)
	for lane := range lanes {
		if load := e.tally.Lanes[lane]; load != e.stored[lane] {
			statements.Queue(setCounts, path, lane.String(), load.Running, load.Queued, load.Bytes)
		}
	}
}
