// Package compare sends calls that have been answered to a second backend as well,
// and counts where the two answers differ. No call waits for it, or depends on it.
package compare

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/watch/totals"
)

const (
	// MaxMessage bounds a request that is compared, and each of its answers.
	MaxMessage units.Size = 2 << 20
	// maxHeld bounds the requests and answers that wait, which are outside limits.memory.
	maxHeld = 16 << 20
	// maxWaiting bounds the comparisons that wait, and workers those that run.
	maxWaiting = 64
	workers    = 2
	timeout    = 30 * time.Second
	// maxCause bounds a cause that is stored.
	maxCause = 300
)

// Why a call is skipped.
var (
	skippedLarge  = fmt.Sprint("its request or its answer is over ", MaxMessage)
	skippedBusy   = "too many comparisons were waiting"
	skippedLate   = "its caller was not given an answer at once"
	skippedPaused = "the endpoint is paused"
	skippedToken  = "it ran in a session"
)

// Comparer runs one node's comparisons, and reports on all nodes'.
type Comparer struct {
	*totals.Keeper[table, *table]
	waiting chan *Job
	held    atomic.Int64
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start returns a Comparer that must be closed.
func Start(s store.Documents, log *slog.Logger) *Comparer {
	c := &Comparer{Keeper: totals.Start[table](s, "comparisons", log), waiting: make(chan *Job, maxWaiting)}
	ctx, stop := context.WithCancel(context.Background())
	c.stop = stop
	for range workers {
		c.running.Go(func() { c.work(ctx) })
	}
	return c
}

// Close gives up the comparisons that have not ended, and saves the counts.
func (c *Comparer) Close() {
	c.stop()
	c.running.Wait()
	c.Keeper.Close()
}

// Job is a new call that is to be compared.
type Job struct {
	*endpoint.Comparison
	// Answered is for the call as its caller was given it.
	Answered call.Record
	// Paused is asked just before the call is sent.
	Paused func() bool

	comparer *Comparer
	held     int64
}

// Begin finds room to keep a call's request until it has been answered. Unless the
// Job is nil, its Finish must be called.
func (c *Comparer) Begin(comparison *endpoint.Comparison, r *call.Record) *Job {
	j := &Job{Comparison: comparison, comparer: c}
	cause := skippedToken
	if r.Session == "" {
		cause = j.hold(comparison.Size())
	}
	if cause != "" {
		j.end(Row{Skipped: 1, SkipCause: cause})
		return nil
	}
	return j
}

// hold returns why there is no room for a message, or "".
func (j *Job) hold(size int) (cause string) {
	if units.Size(size) > MaxMessage {
		return skippedLarge
	}
	j.held += int64(size)
	if j.comparer.held.Add(int64(size)) > maxHeld {
		return skippedBusy
	}
	return ""
}

// Finish is for when the caller has its answer. It does not wait.
func (j *Job) Finish() {
	cause := skippedLate
	if j.Answered.State == call.Done && j.Answered.Result.Format != 0 {
		cause = j.hold(len(j.Answered.Result.Body))
	}
	if cause == "" {
		select {
		case j.comparer.waiting <- j:
			return
		default:
			cause = skippedBusy
		}
	}
	j.end(Row{Skipped: 1, SkipCause: cause})
}

func (j *Job) end(result Row) {
	j.comparer.held.Add(-j.held)
	result.Endpoint = j.Endpoint
	result.Method = strings.Clone(j.Method)
	result.With = j.With
	result.Last = time.Now().UTC()
	j.comparer.Count(func(t *table) { t.add(&result) })
}

func (c *Comparer) work(ctx context.Context) {
	for {
		select {
		case j := <-c.waiting:
			result := j.run(ctx)
			if ctx.Err() == nil {
				j.end(result)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (j *Job) run(ctx context.Context) Row {
	if j.Paused() {
		return Row{Skipped: 1, SkipCause: skippedPaused}
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	first, second, err := j.Answers(ctx, j.Answered)
	if err != nil {
		cause := err.Error()
		return Row{Failed: 1, FailCause: strings.ToValidUTF8(cause[:min(len(cause), maxCause)], "")}
	}

	var ignore []Ignore
	for _, text := range j.Ignore {
		path, _ := ParseIgnore(text) // which the settings' check has done
		ignore = append(ignore, path)
	}
	differences := diff(first, second, ignore)
	if differences == nil {
		return Row{Same: 1}
	}
	result := Row{Different: 1}
	for _, d := range differences {
		result.Differences = append(result.Differences, Seen{d, 1, time.Now().UTC()})
	}
	return result
}
