package engine

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// In a line, confirm, cancel and confirm are three calls, though dedupe gives two of them one name. So the
// recurrences of a name are numbered: NAME, NAME.2, NAME.3. Identical calls that race choose the same number,
// and the store takes one of them.

const recurrenceMark = "."

func recurrence(key call.Key, number int) call.Key {
	if number > 1 {
		key.Reference += recurrenceMark + strconv.Itoa(number)
	}
	return key
}

// acceptDeduped is acceptNamed for a call in a line that dedupe has named.
func (e *Engine) acceptDeduped(ctx context.Context, p *Pending, r *call.Record, o Options) error {
	latest, number, err := e.latestRecurrence(ctx, r.Key)
	if err != nil {
		return e.storeError(err)
	}
	// The line is read second, so that it has any call that has come since.
	ends, err := e.store.Line(ctx, r.Line())
	if err != nil {
		return e.storeError(err)
	}
	withinWindow := func(first *call.Record) bool { return !first.State.Final() || !o.Supersedes(first) }
	lastName, _, _ := strings.Cut(ends.Last.Reference, recurrenceMark)
	switch {
	case lastName == r.Reference && withinWindow(&ends.Last):
		r.Key = ends.Last.Key
	case number > 0 && latest.OrderKey != r.OrderKey: // as before order_by was set
		r.Key = latest.Key
	case mayBeResent(&latest, o) && withinWindow(&latest):
		r.Key = latest.Key
	default:
		r.Key = recurrence(r.Key, number+1)
	}
	return e.acceptNamed(ctx, p, r, func(first *call.Record) bool { return first.OrderKey != r.OrderKey && o.Supersedes(first) })
}

// mayBeResent reports whether a call's caller has heard neither its answer nor that it is accepted, or has heard
// that it is lost. An identical call is then most likely a second try, even if another has come in between.
func mayBeResent(r *call.Record, o Options) bool {
	inThisBatch := !o.BatchBegan.IsZero() && !r.Accepted.Before(o.BatchBegan)
	return r.InLine() && !inThisBatch && (r.Provisional || r.LostAttempts > 0)
}

// latestRecurrence returns the last of a name's calls, and its number, which is 0 if there is none.
// The next number is always free. It doubles and then halves, so it reads few of them.
func (e *Engine) latestRecurrence(ctx context.Context, name call.Key) (latest call.Record, taken int, _ error) {
	for free := 0; free != taken+1; {
		number := max(2*taken, 1)
		if free > 0 {
			number = (taken + free) / 2
		}
		var r call.Record
		err := e.get(ctx, recurrence(name, number), &r)
		switch {
		case errors.Is(err, store.ErrNotFound):
			free = number
		case err != nil:
			return call.Record{}, 0, err
		default:
			latest = r
			taken = number
		}
	}
	return latest, taken, nil
}
