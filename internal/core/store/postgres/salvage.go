package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// Salvage implements [store.Place]. Nodes may go on working. PostgreSQL's own pages and indexes are its own to check.
func (d *Database) Salvage(ctx context.Context, found func(store.Damage), read func(store.Contents) error) error {
	return d.export(ctx, read, func(tx pgx.Tx, secret []byte, emit func(store.Item) error) error {
		if err := d.salvageCalls(ctx, tx, secret, found, emit); err != nil {
			return err
		}
		return d.salvageKept(ctx, tx, found, emit)
	})
}

// salvagedRow has the columns that repeat what a record says.
type salvagedRow struct {
	row
	names call.Key
	state int16
}

func (d *Database) salvageCalls(
	ctx context.Context, tx pgx.Tx, secret []byte, found func(store.Damage), emit func(store.Item) error,
) error {
	var r salvagedRow
	var record, result []byte
	bodies, err := wholeBodies(ctx, tx)
	if err != nil {
		return err
	}
	all := `SELECT key, endpoint, client, reference, state, record, ` + bodies + ` FROM srgpd_calls ORDER BY id`
	columns := []any{&r.key, &r.names.Endpoint, &r.names.Client, &r.names.Reference, &r.state, &record, &r.request, &result}
	rows, _ := tx.Query(ctx, all) // ForEachRow reports the error
	_, err = pgx.ForEachRow(rows, columns, func() error {
		r.decode(d.cipher, record, result)
		saved, err := r.salvage(secret, found)
		if saved == nil {
			return err
		}
		return emit(store.Item{Call: saved})
	})
	return err
}

// salvage returns nil for a call that is lost.
func (r *salvagedRow) salvage(secret []byte, found func(store.Damage)) (*call.Record, error) {
	whole, err := r.withBodies()
	if err != nil && !errors.Is(err, store.ErrDamaged) {
		return nil, err
	}
	namesMatch := digestOf(secret, r.names) == r.key
	switch {
	case r.unreadable != nil && !namesMatch:
		found(store.LostCall(fmt.Sprintf("the call with the key %x", r.key), r.names))
		return nil, nil
	case r.unreadable != nil:
		whole = call.Record{Key: r.names, Format: call.XPC}
	case !namesMatch || whole.Key != r.names || int16(whole.State) != r.state:
		found(store.Damage{What: store.NameOf(whole.Key) + ": its columns do not match its record, which is saved"})
	}
	if err != nil {
		var damage store.Damage
		whole, damage = store.Salvaged(whole, errors.Unwrap(err))
		found(damage)
	}
	return &whole, nil
}

func (d *Database) salvageKept(ctx context.Context, tx pgx.Tx, found func(store.Damage), emit func(store.Item) error) error {
	return d.eachKept(ctx, tx, func(item store.Item, err error) error {
		if errors.Is(err, store.ErrDamaged) {
			found(store.Damage{What: fmt.Sprintf("%v; it is left out", err)})
			return nil
		}
		if err != nil {
			return err
		}
		return emit(item)
	})
}
