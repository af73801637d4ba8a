package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// selectLines reads the ends of those of the lines $1 that have any entry.
const selectLines = `
	SELECT u.line, coalesce(first.place, 0), last.place FROM unnest($1::uuid[]) u(line)
	CROSS JOIN LATERAL (SELECT place FROM srgpd_lines WHERE line = u.line ORDER BY place DESC LIMIT 1) last
	LEFT JOIN LATERAL (SELECT place FROM srgpd_lines WHERE line = u.line AND place > 0 ORDER BY place LIMIT 1) first ON true`

// readLines queues a statement that needs the lines' endpoints locked. A call that leaves a line in the same batch is
// still counted, so a new one may be queued though it could have run at once. It comes to the front at the commit.
func (b *batch) readLines(statements *pgx.Batch, lines []digest) {
	b.lines = map[digest]store.Places{}
	statements.Queue(selectLines, lines).Query(func(rows pgx.Rows) error {
		var name digest
		var l store.Places
		_, err := pgx.ForEachRow(rows, []any{&name, &l.First, &l.Last}, func() error {
			b.lines[name] = l
			return nil
		})
		return err
	})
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
