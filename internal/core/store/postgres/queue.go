package postgres

import (
	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// The tables srgpd_lines and srgpd_queue change under their endpoint's lock. They are apart from the
// calls, so that a call can come to the front of its line while another node has its row locked.

// queueEdits are what a batch has to do to those tables.
type queueEdits struct {
	secret []byte
	// places has each place of a line that has changed, with its call, or the zero entry if it has none now.
	places map[linePlace]queueEntry
	// dropped are calls that their lines are not to remember.
	dropped []queueEntry
	// lone has the calls in no line that have entered the queue or left it, and lines the lines whose front may have changed.
	lone  map[digest]string
	lines map[digest]bool
}

type linePlace struct {
	line  digest
	place int64
}

type queueEntry struct {
	line, key digest
	lane      string
}

func newQueueEdits(secret []byte) queueEdits {
	return queueEdits{secret: secret, places: map[linePlace]queueEntry{}, lone: map[digest]string{}, lines: map[digest]bool{}}
}

// lineDigest is that of no call, since a Reference has no space.
func lineDigest(secret []byte, line call.Line) digest {
	return digestOf(secret, call.Key{Client: line.Client, Endpoint: line.Endpoint, Reference: " " + line.OrderKey})
}

// note takes in a change to a call. old has no state if the call is new.
func (q *queueEdits) note(key digest, old, next *call.Record) {
	queued := old.State == call.Queued || next.State == call.Queued
	if next.OrderKey == "" && !old.InLine() && !next.InLine() {
		if queued {
			q.lone[key] = store.LaneOf(next).String()
		}
		return
	}
	line := lineDigest(q.secret, next.Line())
	entry := queueEntry{line, key, store.LaneOf(next).String()}
	left := old.InLine() && !next.InLine()
	entered := next.InLine() && !old.InLine()
	if left {
		q.places[linePlace{line, old.Place}] = queueEntry{}
	}
	if entered {
		q.places[linePlace{line, next.Place}] = entry
	}
	if queued || left || entered && next.InOrder { // the last may have gone before a queued call
		q.lines[line] = true
	}
	switch store.DedupeChangeOf(old, next) {
	case store.SetDeduped:
		q.places[linePlace{line, store.DedupedPlace}] = entry
	case store.ClearDeduped:
		q.places[linePlace{line, store.DedupedPlace}] = queueEntry{}
	case store.DropDeduped:
		q.dropped = append(q.dropped, entry)
	case store.KeepDeduped:
	}
}

const (
	// deletePlaces is no join: the table is often empty, and a plan that was made then would read all of it.
	deletePlaces = `DELETE FROM srgpd_lines WHERE ctid = ANY(array(
		SELECT (SELECT ctid FROM srgpd_lines WHERE line = u.line AND place = u.place)
		FROM unnest($1::uuid[], $2::bigint[]) u(line, place)))`
	putPlaces = `INSERT INTO srgpd_lines SELECT * FROM unnest($1::uuid[], $2::bigint[], $3::uuid[], $4::text[])
		ON CONFLICT (line, place) DO UPDATE SET key = excluded.key, lane = excluded.lane`
	dropDeduped = `DELETE FROM srgpd_lines WHERE line = $1 AND place = 0 AND key = $2`

	leaveQueue = `DELETE FROM srgpd_queue WHERE line = ANY($1::uuid[] || $2::uuid[])`
	// enterQueue adds those of the calls $1, and of the first calls of the lines $3, that are queued.
	// It returns the endpoints of the second kind.
	enterQueue = `
		WITH entered AS (
			INSERT INTO srgpd_queue SELECT line, key, endpoint, lane, due, id FROM (
				SELECT key AS line, key, lane FROM unnest($1::uuid[], $2::text[]) u(key, lane)
				UNION ALL
				SELECT line, key, lane FROM unnest($3::uuid[]) u(line), LATERAL (
					SELECT key, lane FROM srgpd_lines l WHERE l.line = u.line AND place > 0 ORDER BY place LIMIT 1
				) first
			) e, LATERAL (SELECT endpoint, state, due, id FROM srgpd_calls c WHERE c.key = e.key LIMIT 1) c
			WHERE state = 1 RETURNING line, key, endpoint
		)
		SELECT DISTINCT endpoint FROM entered WHERE line <> key`
)

// queue comes after the statements that write the calls. movedUp is told of each endpoint where a line has a queued call first.
func (q *queueEdits) queue(statements *pgx.Batch, movedUp func(endpoint string)) {
	q.queuePlaces(statements)
	for _, entry := range q.dropped {
		statements.Queue(dropDeduped, entry.line, entry.key)
	}
	if len(q.lone)+len(q.lines) == 0 {
		return
	}
	var keys, lines []digest
	var lanes []string
	for key, lane := range q.lone {
		keys = append(keys, key)
		lanes = append(lanes, lane)
	}
	for line := range q.lines {
		lines = append(lines, line)
	}
	statements.Queue(leaveQueue, keys, lines)
	statements.Queue(enterQueue, keys, lanes, lines).Query(func(rows pgx.Rows) error {
		endpoints, err := pgx.CollectRows(rows, pgx.RowTo[string])
		for _, endpoint := range endpoints {
			movedUp(endpoint)
		}
		return err
	})
}

func (q *queueEdits) queuePlaces(statements *pgx.Batch) {
	var emptied, filled struct {
		lines, keys []digest
		places      []int64
		lanes       []string
	}
	for at, entry := range q.places {
		columns := &filled
		if entry == (queueEntry{}) {
			columns = &emptied
		}
		columns.lines = append(columns.lines, at.line)
		columns.places = append(columns.places, at.place)
		columns.keys = append(columns.keys, entry.key)
		columns.lanes = append(columns.lanes, entry.lane)
	}
	if emptied.lines != nil {
		statements.Queue(deletePlaces, emptied.lines, emptied.places)
	}
	if filled.lines != nil {
		statements.Queue(putPlaces, filled.lines, filled.places, filled.keys, filled.lanes)
	}
}
