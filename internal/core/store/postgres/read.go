package postgres

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/base/memory"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// scanStep bounds how many calls or changes one listing looks at.
const scanStep = 20_000

// isText reports whether a column of text could hold a string.
func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

// scanRecord reads a row of selectRecord.
func (d *Database) scanRecord(from pgx.CollectableRow) (call.Record, error) {
	r, err := d.scanRow(from)
	if err != nil {
		return call.Record{}, err
	}
	return r.Record, r.unreadable
}

var (
	getCall        = selectWithin("$2", false) + `FROM srgpd_calls WHERE key = $1`
	getWithRequest = selectWithin("$2", true) + `FROM srgpd_calls WHERE key = $1`
)

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := s.getWhole(ctx, false, getCall, digestOf(s.meta.secret, key), memory.Allowance(ctx))
	if err != nil {
		return call.Record{}, err
	}
	record, err := r.withResult()
	return record, s.noteDamage(err)
}

// GetWithRequest implements [store.Store].
func (s *Store) GetWithRequest(ctx context.Context, key call.Key) (call.Record, error) {
	r, err := s.getWhole(ctx, true, getWithRequest, digestOf(s.meta.secret, key), memory.AnySize)
	if err != nil {
		return call.Record{}, err
	}
	record, err := r.withBodies()
	return record, s.noteDamage(err)
}

// Orphans implements [store.Store].
func (s *Store) Orphans(ctx context.Context, n int) ([]call.Record, error) {
	return s.soundRecords(ctx, selectRecord+`FROM srgpd_calls
		WHERE node IS NOT NULL AND node <> ALL (array(SELECT id FROM srgpd_nodes)) ORDER BY node LIMIT $1`, n)
}

// Overdue implements [store.Store].
func (s *Store) Overdue(ctx context.Context, n int, now time.Time) ([]call.Record, error) {
	return s.soundRecords(ctx, selectRecord+`FROM srgpd_calls
		WHERE state = 1 AND since <= $1 ORDER BY since LIMIT $2`, nanos(now), n)
}

// countRunning is of the endpoint $1.
const countRunning = `SELECT coalesce(sum(running), 0) FROM (
	SELECT running FROM srgpd_counts WHERE endpoint = $1 UNION ALL SELECT running FROM srgpd_borrowed WHERE endpoint = $1) r`

// Count implements [store.Store].
func (s *Store) Count(ctx context.Context, endpoint string) (store.Counts, error) {
	const count = `SELECT (` + countRunning + `), coalesce(sum(queued), 0) FROM srgpd_counts WHERE endpoint = $1`
	counts, err := query(ctx, s, pgx.RowToStructByPos[store.Counts], count, endpoint)
	if err != nil {
		return store.Counts{}, err
	}
	return counts[0], nil
}

// CountAll implements [store.Store].
func (s *Store) CountAll(ctx context.Context) (map[string]store.Counts, error) {
	type endpointCounts struct {
		Endpoint string
		store.Counts
	}
	rows, err := query(ctx, s, pgx.RowToStructByPos[endpointCounts], `
		SELECT endpoint, sum(running), sum(queued) FROM (
			SELECT endpoint, running, queued FROM srgpd_counts UNION ALL SELECT endpoint, running, 0 FROM srgpd_borrowed
		) c GROUP BY endpoint HAVING sum(running) + sum(queued) > 0`)
	if err != nil {
		return nil, err
	}
	all := make(map[string]store.Counts, len(rows))
	for _, row := range rows {
		all[row.Endpoint] = row.Counts
	}
	return all, nil
}

// Receivers implements [store.Outbox]. It steps from one queue to the next, however long they are.
func (s *Store) Receivers(ctx context.Context) ([]string, error) {
	scanReceiver := func(from pgx.CollectableRow) (string, error) {
		receiver, err := pgx.RowTo[[]byte](from)
		return string(receiver), err
	}
	return query(ctx, s, scanReceiver, `
		WITH RECURSIVE queues(name) AS (
			(SELECT receiver FROM srgpd_calls WHERE receiver IS NOT NULL ORDER BY receiver LIMIT 1)
			UNION ALL
			SELECT (SELECT receiver FROM srgpd_calls WHERE receiver > name ORDER BY receiver LIMIT 1)
			FROM queues WHERE name IS NOT NULL
		)
		SELECT name FROM queues WHERE name IS NOT NULL`)
}

// List implements [store.Feed]. A page is the id that it starts below.
func (s *Store) List(ctx context.Context, filter store.Filter, page string, n int) (listing store.Listing, err error) {
	below := int64(math.MaxInt64)
	if page != "" {
		below, err = strconv.ParseInt(page, 10, 64)
		if err != nil {
			return listing, store.ErrTooOld
		}
	}
	// The checkpoint comes first, so that what is committed meanwhile is after it.
	now, err := s.currentPosition(ctx)
	listing.Checkpoint = s.checkpoint(now)
	if err != nil || !isText(filter.Endpoint+filter.Client) {
		return listing, err
	}
	scanned := 0
	limit := n + 1 // which is enough if all match
	for {
		rows, err := s.listBelow(ctx, filter, below, limit)
		if err != nil {
			return listing, err
		}
		for _, found := range rows {
			scanned++
			if len(listing.Records) == n || scanned > scanStep {
				listing.Next = strconv.FormatInt(found.ID+1, 10)
				return listing, nil
			}
			r, err := s.place.cipher.DecodeCall(found.Record)
			if err != nil {
				return listing, s.noteDamage(fmt.Errorf("call number %d: %w", found.ID, err))
			}
			if filter.Matches(r.Record) {
				listing.Records = append(listing.Records, r.Record)
			}
			below = found.ID
		}
		if len(rows) < limit {
			return listing, nil
		}
		limit = scanStep / 5
	}
}

type numberedRecord struct {
	ID     int64
	Record []byte
}

// listBelow returns calls that may match, newest first, from the index that fits the filter best.
func (s *Store) listBelow(ctx context.Context, filter store.Filter, below int64, limit int) ([]numberedRecord, error) {
	where := `id < $1`
	args := []any{below, limit}
	switch {
	case filter.WithinAttention():
		where += ` AND attention`
	case filter.Endpoint != "":
		where += ` AND endpoint = $3 AND client = $4`
		args = append(args, filter.Endpoint, filter.Client)
	}
	sql := `SELECT id, record FROM srgpd_calls WHERE ` + where + ` ORDER BY id DESC LIMIT $2`
	return queryReplicated(ctx, s, pgx.RowToStructByPos[numberedRecord], sql, args...)
}
