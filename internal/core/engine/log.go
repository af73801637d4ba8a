package engine

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// reportEnd counts and logs a call, if it has become final or been lost. Parameters and results stay out.
func (e *Engine) reportEnd(r *call.Record) {
	if r.JustLost() {
		e.logAbout(r.Key, slog.LevelInfo, "a call's answer was lost, and it is being verified", slog.String("cause", r.Cause))
	}
	if !r.State.Final() || r.Internal {
		return
	}
	if r.Unnamed && r.Reference != "" {
		r = new(*r)
		r.Reference = "" // it is about to be deleted, so the Reference would lead nowhere
	}
	if e.ended != nil {
		e.ended(r)
	}

	level := slog.LevelInfo
	if r.State == call.Unknown || r.State == call.Undelivered || r.State == call.Done && r.Cause != "" {
		level = slog.LevelWarn
	}
	if !e.log.Enabled(e.stopped, level) {
		return
	}
	attrs := append(keyAttrs(r.Key),
		slog.String("method", r.Method),
		slog.String("state", r.State.String()),
		slog.Duration("took", r.Finished.Sub(r.Accepted).Round(time.Microsecond)))
	if r.Verification.Decision != 0 {
		attrs = append(attrs, slog.String("verified", r.Verification.Decision.String()))
	}
	if r.User != "" {
		attrs = append(attrs, slog.String("user", r.User))
	}
	if r.Cause != "" {
		attrs = append(attrs, slog.String("cause", r.Cause))
	}
	e.log.LogAttrs(e.stopped, level, "call ended", attrs...)
}

// logAbout writes a line about a call.
func (e *Engine) logAbout(key call.Key, level slog.Level, text string, attr slog.Attr) {
	e.log.LogAttrs(e.stopped, level, text, append(keyAttrs(key), attr)...)
}

func keyAttrs(key call.Key) []slog.Attr {
	attrs := append(make([]slog.Attr, 0, 8), slog.String("endpoint", key.Endpoint))
	if key.Client != "" {
		attrs = append(attrs, slog.String("client", key.Client))
	}
	if key.Reference != "" {
		attrs = append(attrs, slog.String("reference", key.Reference))
	}
	return attrs
}

// logStoreFailure writes a line every few seconds at most, since a full disk
// fails every call, and the log may be on that disk.
func (e *Engine) logStoreFailure(err error) {
	const pauseSeconds = 10
	now := time.Now().Unix()
	last := e.storeFailedAt.Load()
	if now-last >= pauseSeconds && e.storeFailedAt.CompareAndSwap(last, now) {
		e.log.Error("the store failed", "error", err)
	}
}

// logIfFailed logs an error from work in the background, and reports whether there was one.
func (e *Engine) logIfFailed(err error) bool {
	if err != nil && !e.Draining() {
		e.logStoreFailure(err)
	}
	return err != nil
}

// warnOfStranded tells an operator who has taken an endpoint away what was still in it.
func (e *Engine) warnOfStranded() {
	stranded, err := e.Stranded(e.stopped)
	if err != nil {
		return // storeError has logged it
	}
	for _, path := range slices.Sorted(maps.Keys(stranded)) {
		e.log.Warn("an endpoint with unfinished calls has no backend: the queued ones wait for it until queue_timeout",
			"endpoint", path, "queued", stranded[path].Queued, "running", stranded[path].Running)
	}
}
