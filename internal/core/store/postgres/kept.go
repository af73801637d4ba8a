package postgres

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The kinds of srgpd_kept. Their writes need no fence, and no batch.
const (
	sessionKind  byte = 's'
	documentKind byte = 'd'
)

const (
	selectKept = `SELECT kind, name, body, coalesce(keep, 0) FROM srgpd_kept `
	insertKept = `INSERT INTO srgpd_kept VALUES ($1, $2, $3, nullif($4::bigint, 0)) ON CONFLICT (kind, name) DO `
	putKept    = insertKept + `UPDATE SET body = $3, keep = excluded.keep`
)

// keptRow is one of srgpd_kept. Keep is 0 for one that is kept for good.
type keptRow struct {
	Kind       byte
	Name, Body []byte
	Keep       int64
}

func (d *Database) sessionRow(s call.Session) keptRow {
	return keptRow{Kind: sessionKind, Name: []byte(s.Token), Body: d.cipher.EncodeSession(s), Keep: nanos(s.Keep)}
}

func (d *Database) documentRow(doc store.Document) keptRow {
	return keptRow{Kind: documentKind, Name: []byte(doc.Name), Body: d.cipher.EncodeDocument(doc), Keep: nanos(doc.Keep)}
}

// keptRowOf is for an item that is not a call.
func (d *Database) keptRowOf(item store.Item) keptRow {
	if item.Session != nil {
		return d.sessionRow(*item.Session)
	}
	return d.documentRow(*item.Document)
}

func (k keptRow) item(cipher layout.Cipher) (store.Item, error) {
	if k.Kind == sessionKind {
		session, err := k.session(cipher)
		return store.Item{Session: &session}, err
	}
	d, err := k.document(cipher)
	return store.Item{Document: &d}, err
}

// session is the zero Session for a row that is not there.
func (k keptRow) session(cipher layout.Cipher) (call.Session, error) {
	if k.Body == nil {
		return call.Session{}, nil
	}
	return cipher.DecodeSession(string(k.Name), k.Body)
}

// document has no body for a row that is not there.
func (k keptRow) document(cipher layout.Cipher) (store.Document, error) {
	return cipher.DecodeDocument(string(k.Name), k.Body, layout.Time(uint64(k.Keep)))
}

// readKept returns a row with no Body if there is none.
func (s *Store) readKept(ctx context.Context, kind byte, name string) (keptRow, error) {
	rows, err := query(ctx, s, pgx.RowToStructByPos[keptRow], selectKept+`WHERE kind = $1 AND name = $2`, kind, []byte(name))
	if len(rows) == 0 {
		return keptRow{Kind: kind, Name: []byte(name)}, err
	}
	return rows[0], nil
}

// updateKept writes only over what it read, and otherwise starts again. A row with no Body is deleted.
func (s *Store) updateKept(ctx context.Context, kind byte, name string, change func(old keptRow) (keptRow, error)) error {
	for {
		old, err := s.readKept(ctx, kind, name)
		if err != nil {
			return err
		}
		next, err := change(old)
		if err != nil || bytes.Equal(old.Body, next.Body) {
			return s.noteDamage(err)
		}
		changed, err := s.replaceKept(ctx, old, next)
		if err != nil || changed > 0 {
			return err
		}
	}
}

// replaceKept changes no row if another write has come since old was read.
func (s *Store) replaceKept(ctx context.Context, old, next keptRow) (changed int64, err error) {
	switch {
	case old.Body == nil:
		return s.exec(ctx, insertKept+`NOTHING`, old.Kind, old.Name, next.Body, next.Keep)
	case next.Body == nil:
		return s.exec(ctx, `DELETE FROM srgpd_kept WHERE kind = $1 AND name = $2 AND body = $3`, old.Kind, old.Name, old.Body)
	}
	const update = `UPDATE srgpd_kept SET body = $3, keep = nullif($4::bigint, 0) WHERE kind = $1 AND name = $2 AND body = $5`
	return s.exec(ctx, update, old.Kind, old.Name, next.Body, next.Keep, old.Body)
}

// Session implements [store.Sessions].
func (s *Store) Session(ctx context.Context, token string) (call.Session, error) {
	row, err := s.readKept(ctx, sessionKind, token)
	if err != nil {
		return call.Session{}, err
	}
	session, err := row.session(s.place.cipher)
	return session, s.noteDamage(err)
}

// UpdateSession implements [store.Sessions].
func (s *Store) UpdateSession(ctx context.Context, token string, transition call.SessionTransition) error {
	return s.updateKept(ctx, sessionKind, token, func(row keptRow) (keptRow, error) {
		old, err := row.session(s.place.cipher)
		if err != nil {
			return row, err
		}
		next, err := transition(old)
		return s.place.sessionRow(next), err
	})
}

// Document implements [store.Documents].
func (s *Store) Document(ctx context.Context, name string) ([]byte, error) {
	row, err := s.readKept(ctx, documentKind, name)
	if err != nil {
		return nil, err
	}
	d, err := row.document(s.place.cipher)
	return d.Body, s.noteDamage(err)
}

// Documents implements [store.Documents]. No name has the byte FF, which UTF-8 lacks.
func (s *Store) Documents(ctx context.Context, prefix string) ([][]byte, error) {
	scanBody := func(from pgx.CollectableRow) ([]byte, error) {
		row, err := pgx.RowToStructByPos[keptRow](from)
		if err != nil {
			return nil, err
		}
		d, err := row.document(s.place.cipher)
		return d.Body, err
	}
	const between = selectKept + `WHERE kind = 'd' AND name >= $1 AND name < $2 ORDER BY name`
	return query(ctx, s, scanBody, between, []byte(prefix), []byte(prefix+"\xff"))
}

// PutDocument implements [store.Documents].
func (s *Store) PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error {
	if len(body) == 0 {
		_, err := s.exec(ctx, `DELETE FROM srgpd_kept WHERE kind = 'd' AND name = $1`, []byte(name))
		return err
	}
	row := s.place.documentRow(store.Document{Name: name, Body: body, Keep: keep})
	if _, err := s.exec(ctx, putKept, row.Kind, row.Name, row.Body, row.Keep); err != nil {
		return err
	}
	if path, pauses := strings.CutPrefix(name, store.PausePrefix); pauses {
		return s.touch(ctx, path) // which waits for any batch that has not seen the pause
	}
	return nil
}

// UpdateDocument implements [store.Documents].
func (s *Store) UpdateDocument(ctx context.Context, name string, change func(old []byte) []byte, keep time.Time) error {
	return s.updateKept(ctx, documentKind, name, func(row keptRow) (keptRow, error) {
		old, err := row.document(s.place.cipher)
		if err != nil {
			return row, err
		}
		next := change(old.Body)
		switch {
		case bytes.Equal(old.Body, next):
			return row, nil
		case len(next) == 0:
			return keptRow{}, nil
		}
		return s.place.documentRow(store.Document{Name: name, Body: next, Keep: keep}), nil
	})
}

// ExpireKept implements [store.Store].
func (s *Store) ExpireKept(ctx context.Context, now time.Time) (more bool, err error) {
	deleted, err := s.exec(ctx, `DELETE FROM srgpd_kept WHERE (kind, name) IN (
		SELECT kind, name FROM srgpd_kept WHERE keep < $1 ORDER BY keep LIMIT $2 FOR UPDATE SKIP LOCKED)`, nanos(now), expireStep)
	return deleted == expireStep, err
}
