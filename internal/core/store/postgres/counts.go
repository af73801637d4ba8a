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
	all store.Counts
	// clients have the counts as they stand, and storedClients as they were read.
	clients, storedClients map[string]store.Counts
	paused                 bool
	// updates counts the batch's writes that change a call.
	updates int
	// These count this node's running calls that have no record: before the batch,
	// added by it, and as the database has them.
	borrowed, newlyBorrowed, storedBorrowed int
}

func newEndpoint() *endpoint {
	return &endpoint{clients: map[string]store.Counts{}, storedClients: map[string]store.Counts{}}
}

// counts are the endpoint's, with every slot taken while it is paused.
func (e *endpoint) counts(limits store.Limits) store.Counts {
	if e.paused {
		return store.Counts{Running: limits.Running, Queued: e.all.Queued}
	}
	return e.all
}

// move counts a change of state of a client's call.
func (e *endpoint) move(client string, from, to call.State) {
	e.all = e.all.Plus(from, -1).Plus(to, +1)
	e.clients[client] = e.clients[client].Plus(from, -1).Plus(to, +1)
}

// selectCounts reads all that limits the endpoints $1, as the node $2 sees it. Each row starts with its kind.
const selectCounts = `
	SELECT 'client', endpoint, client, running, queued FROM srgpd_counts WHERE endpoint = ANY($1)
	UNION ALL
	SELECT CASE node WHEN $2 THEN 'this node' ELSE 'other node' END, endpoint, '', running, 0
	FROM srgpd_borrowed WHERE endpoint = ANY($1)
	UNION ALL
	SELECT 'pause', path, '', 0, 0 FROM unnest($1) path JOIN srgpd_kept ON kind = 'd' AND name = convert_to($3 || path, 'UTF8')`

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
	var kind, path, client string
	var counts store.Counts
	_, err := pgx.ForEachRow(rows, []any{&kind, &path, &client, &counts.Running, &counts.Queued}, func() error {
		e := b.endpoints[path]
		switch kind {
		case "client":
			e.clients[client] = counts
			e.storedClients[client] = counts
			e.all.Running += counts.Running
			e.all.Queued += counts.Queued
		case "other node":
			e.all.Running += counts.Running
		case "this node":
			e.storedBorrowed = counts.Running // which may be behind what it has in memory
		case "pause":
			e.paused = true
		}
		return nil
	})
	b.store.borrowedMu.Lock()
	defer b.store.borrowedMu.Unlock()
	for path, e := range b.endpoints {
		e.borrowed = b.store.borrowed[path]
		e.all.Running += e.borrowed
	}
	return err
}

const (
	setCounts = `INSERT INTO srgpd_counts VALUES ($1, $2, $3, $4)
		ON CONFLICT (endpoint, client) DO UPDATE SET running = $3, queued = $4`
	setBorrowed = `INSERT INTO srgpd_borrowed VALUES ($1, $2, $3) ON CONFLICT (endpoint, node) DO UPDATE SET running = $3`
)

// queueCounts writes the counts that have changed.
func (b *batch) queueCounts(statements *pgx.Batch) {
	for path, e := range b.endpoints {
		for client, counts := range e.clients {
			if counts != e.storedClients[client] {
				statements.Queue(setCounts, path, client, counts.Running, counts.Queued)
			}
		}
		if borrowed := e.borrowed + e.newlyBorrowed; borrowed != e.storedBorrowed {
			statements.Queue(setBorrowed, path, b.node, borrowed)
		}
	}
}
