package view

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/wakeup"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/srgp/live"
	"github.com/srgpd/srgpd/xpc"
)

const (
	// pollTimeout is how long a poll may take before the view is stale.
	pollTimeout = 10 * time.Second
	// ledgerRetention is how long after its last change a collection's checkpoints survive a restart.
	ledgerRetention = 7 * 24 * time.Hour
)

// instance is a view with one set of values.
type instance struct {
	*View
	set    *Set
	name   string
	record call.Record
	signal wakeup.Signal
	// resolvedAt is when a request last named this instance. The set's lock guards it.
	resolvedAt time.Time

	mu sync.Mutex
	// state is nil until the backend has answered. It is replaced, never changed.
	state *state
	// pollErr is why state is stale, or missing.
	pollErr  error
	polledAt time.Time
	// pollDone is set during a poll, and closed when that ends or times out.
	pollDone chan struct{}
	// cold is set if that poll follows a time with no watchers, so that readers wait for it.
	cold  bool
	timer *time.Timer
}

func (i *instance) idle() bool {
	// Waiting could deadlock: the caller holds the set's lock, which a poll takes while it holds this one.
	if !i.mu.TryLock() {
		return false
	}
	defer i.mu.Unlock()
	return i.pollDone == nil && !i.signal.Watched()
}

// Watch implements [live.Resource].
func (i *instance) Watch(wake func()) (stop func()) {
	stop = i.signal.Watch(wake)
	i.mu.Lock()
	defer i.mu.Unlock()
	i.schedule()
	return stop
}

// schedule has the next poll made when it is due, if anyone is watching by then.
func (i *instance) schedule() {
	if i.timer != nil || i.pollDone != nil {
		return
	}
	i.timer = time.AfterFunc(time.Until(i.polledAt.Add(i.Every)), func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		i.timer = nil
		if i.signal.Watched() && !i.pollIfDue() && time.Since(i.polledAt) < i.Every {
			i.schedule()
		}
	})
}

// pollIfDue reports whether a poll is under way, having started one if it was time.
func (i *instance) pollIfDue() (polling bool) {
	if i.pollDone != nil {
		return true
	}
	age := time.Since(i.polledAt)
	if age < i.Every {
		return false
	}
	done := make(chan struct{})
	if !i.set.begin(func() { i.poll(done) }) {
		return false
	}
	missedAPoll := age > i.Every+max(i.Every, time.Second)
	i.pollDone = done
	i.cold = missedAPoll || !i.signal.Watched()
	return true
}

// current returns the backend's last answer, and why that is stale if it is. It waits
// for a poll only if the answer is older than steady polling would have left it.
func (i *instance) current(ctx context.Context) (_ *state, stale string, _ error) {
	i.mu.Lock()
	if i.pollIfDue() && i.cold {
		pollDone := i.pollDone
		i.mu.Unlock()
		select {
		case <-pollDone:
		case <-ctx.Done():
		}
		i.mu.Lock()
	}
	defer i.mu.Unlock()
	known, isKnown := errors.AsType[*live.Error](i.pollErr)
	switch {
	case isKnown && (i.state == nil || known.Status == http.StatusNotFound):
		return nil, "", known
	case i.state == nil:
		text := fmt.Sprint("the view has no value yet: ", i.pollErr)
		return nil, "", &live.Error{Status: http.StatusServiceUnavailable, Text: text}
	case i.pollErr != nil:
		stale = i.pollErr.Error()
	}
	return i.state, stale, nil
}

// poll asks the backend once, and wakes the watchers if that changes what they see.
func (i *instance) poll(pollDone chan struct{}) {
	finish := sync.OnceFunc(func() { close(pollDone) })
	overdue := time.AfterFunc(pollTimeout, func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.pollDone == pollDone {
			i.pollErr = i.unlessMissing(fmt.Errorf("the backend has not answered for %v", pollTimeout))
			finish()
			i.signal.Notify()
		}
	})
	defer overdue.Stop()
	i.mu.Lock()
	last := i.state
	i.mu.Unlock()

	next, err := i.fetch(last)

	i.mu.Lock()
	defer i.mu.Unlock()
	err = i.unlessMissing(err)
	var changed bool
	if err != nil {
		changed = i.pollErr == nil || err.Error() != i.pollErr.Error()
	} else {
		changed = i.pollErr != nil || !next.same(last)
		i.state = next
	}
	i.pollErr = err
	i.polledAt = time.Now()
	i.pollDone = nil
	finish()
	if changed {
		i.signal.Notify()
	}
	if i.signal.Watched() {
		i.schedule()
	}
}

// unlessMissing keeps an outage from bringing back what the backend has said is gone.
func (i *instance) unlessMissing(err error) error {
	if known, ok := errors.AsType[*live.Error](i.pollErr); ok && known.Status == http.StatusNotFound && err != nil {
		return known
	}
	return err
}

func (i *instance) fetch(last *state) (*state, error) {
	r := i.record
	r.QueueTimeout = i.Endpoint.QueueTimeout
	r, err := i.set.ask(r)
	if err != nil {
		return nil, err
	}
	if r.State != call.Done {
		return nil, errors.New(answers.Cause(&r))
	}

	var value xpc.Value
	switch answer := answers.Read(r.Result, r.Cause).Message.(type) {
	case *xpc.Response:
		value = answer.Value
	case *xpc.Fault:
		switch {
		case !slices.Contains(i.Missing, int(answer.Code)):
			return nil, &live.Error{Status: http.StatusBadGateway, Text: answer.Error()}
		case i.ID == nil:
			return nil, &live.Error{Status: http.StatusNotFound, Text: answer.Error()}
		}
		value = xpc.Array{}
	}
	next, err := i.read(value)
	if err != nil {
		return nil, &live.Error{Status: http.StatusBadGateway, Text: "the backend's answer does not fit the view: " + err.Error()}
	}
	if i.ID != nil {
		next.ledger = i.updateLedger(last, next)
	}
	return next, nil
}
