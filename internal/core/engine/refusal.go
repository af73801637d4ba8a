package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

func errDraining() error {
	return &Unavailable{"the gateway is shutting down", time.Second}
}

func (l *lane) errFull() error {
	return &Unavailable{fmt.Sprintf("the queue of %s is full; the limit is %d calls (endpoint.queue)", l.Path, l.Queue), 5 * time.Second}
}

// errDown returns nil unless the backend is down, and has been found so since a
// call arrived. If the news is older, it has the backend tried soon.
func (l *lane) errDown(since time.Time) error {
	cause, retryIn := l.gate.outage()
	if cause == "" || !l.gate.failedSince(since) {
		return nil
	}
	return &Unavailable{cause, retryIn}
}

// explain turns a failure of the store into what a caller is told. The errors
// that say something about the call itself pass through.
func (e *Engine) explain(err error) error {
	if err == nil || errors.Is(err, store.ErrNotFound) || errors.Is(err, call.ErrConflict) || errors.Is(err, call.ErrNoSession) || errors.Is(err, context.Canceled) {
		return err
	}
	e.logStoreFailure(err)
	if errors.Is(err, store.ErrInDoubt) {
		return store.ErrInDoubt // which is no refusal
	}
	// The system's own words are enough; a caller has no use for the file's path.
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	cause := err.Error()
	retryAfter := 5 * time.Second
	if failure, ok := errors.AsType[*store.Failure](err); ok {
		cause = failure.Summary
		retryAfter = time.Second // a database is soon back, unlike room on a disk
	}
	return &Unavailable{"the gateway's store is unavailable: " + cause, retryAfter}
}

// logStoreFailure writes a line every few seconds at most, since a full disk
// fails every call, and the log may be on that disk.
func (e *Engine) logStoreFailure(err error) {
	const pause = 10
	if now, last := time.Now().Unix(), e.storeFailedAt.Load(); now-last >= pause && e.storeFailedAt.CompareAndSwap(last, now) {
		e.log.Error("the store failed", "error", err)
	}
}

// failed logs an error from work in the background, and reports whether there was one.
func (e *Engine) failed(err error) bool {
	if err != nil && !e.Draining() {
		e.logStoreFailure(err)
	}
	return err != nil
}
