package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// line is one that a batch admits calls to. A call that leaves it in the same batch is still counted
// here, so the new one may be queued though it could have run at once. It then comes to the front at the commit.
type line struct {
	store.Places
	// last is the key of [store.LineEnds.Last], or zero.
	last digest
}

// selectLines reads the ends of those of the lines $1 that have any entry.
const selectLines = `
	SELECT u.line, coalesce(first.place, 0), last.place, last.key FROM unnest($1::uuid[]) u(line)
	CROSS JOIN LATERAL (SELECT place, key FROM srgpd_lines WHERE line = u.line ORDER BY place DESC LIMIT 1) last
	LEFT JOIN LATERAL (SELECT place FROM srgpd_lines WHERE line = u.line AND place > 0 ORDER BY place LIMIT 1) first ON true`

// readLines queues a statement that needs the lines' endpoints locked.
func (b *batch) readLines(statements *pgx.Batch, lines []digest) {
	b.lines = map[digest]line{}
	statements.Queue(selectLines, lines).Query(func(rows pgx.Rows) error {
		var name digest
		var l line
		_, err := pgx.ForEachRow(rows, []any{&name, &l.First, &l.Last, &l.last}, func() error {
			b.lines[name] = l
			return nil
		})
		return err
	})
}

// follows reports whether a new call's line ends as the limits require.
func (b *batch) follows(l line, key call.Key, limits store.Limits) bool {
	if limits.Follows == nil {
		return true
	}
	if *limits.Follows == "" {
		return l.last == digest{}
	}
	key.Reference = *limits.Follows
	return l.last == digestOf(b.store.meta.secret, key)
}

// with returns the line once a call has entered it.
func (l line) with(key digest, place int64) line {
	if l.First == 0 || place < l.First {
		l.First = place
	}
	if place > l.Last {
		l.Last = place
		l.last = key
	}
	return l
}

// Line implements [store.Lines].
func (s *Store) Line(ctx context.Context, name call.Line) (ends store.LineEnds, _ error) {
	selectEnds := selectRecord + `FROM srgpd_calls JOIN (
		(SELECT key, 1 AS turn FROM srgpd_lines WHERE line = $1 AND place > 0 ORDER BY place LIMIT 1)
		UNION ALL
		(SELECT key, 2 FROM srgpd_lines WHERE line = $1 ORDER BY place DESC LIMIT 1)
	) ends USING (key) ORDER BY turn`
	records, err := query(ctx, s, s.place.scanRecord, selectEnds, lineDigest(s.meta.secret, name))
	if len(records) == 2 {
		ends.First = records[0]
	}
	if len(records) > 0 {
		ends.Last = records[len(records)-1]
	}
	return ends, err
}
