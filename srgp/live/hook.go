package live

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	// refreshInterval is how often a quiet resource is read, to keep the checkpoint fresh.
	refreshInterval = time.Minute
	// unreadablePause follows a resource's own failure.
	unreadablePause = time.Second
)

// hook is the goroutine that sends one subscription's callbacks, and its state.
type hook struct {
	*Webhooks
	subscription
	// lastFailure is why the last attempt failed.
	lastFailure string
	// sending is false while another server sends for it.
	sending bool

	ctx    context.Context
	cancel context.CancelFunc
	ended  chan struct{}

	failures     int
	failingSince time.Time
	savedAt      time.Time
}

func (h *hook) run() {
	defer close(h.ended)
	if h.Parked != "" || !h.sending || h.ctx.Err() != nil {
		return
	}
	c, err := open(h.URI, func(u *url.URL) (Resource, error) { return h.config.Resolve(h.Owner, u) })
	if err != nil {
		h.park("its resource is refused: " + publicError(err).Text)
		return
	}
	woken := newWaker()
	defer c.watch(woken.wake)()
	for {
		pause, idle := h.step(c)
		if h.Parked != "" || !backoff.Sleep(h.ctx, max(pause, minReadInterval)) {
			return
		}
		if idle {
			select {
			case <-woken:
			case <-time.After(refreshInterval):
			case <-h.ctx.Done():
				return
			}
		}
	}
}

// step sends what is new since the last delivery, so a retry carries the latest.
func (h *hook) step(c *cursor) (pause time.Duration, idle bool) {
	c.position = h.Position
	c.told = h.Told
	u := c.next(h.ctx)
	if u.err != nil && errors.Is(u.err, ErrTooOld) {
		// A prev-changes link that the receiver has never seen tells it to start over.
		c.position = ""
		if err := c.start(h.ctx); err != nil {
			return unreadablePause, false
		}
		u = update{body: []byte("[]"), hasNews: true, previous: c.position}
	}
	if u.status == http.StatusForbidden {
		h.park("its resource is refused: " + u.err.Text)
	}
	if c.isEndedBy(u) {
		return unreadablePause, false
	}
	if u.hasNews {
		if result := h.deliver(c, u); result.State != webhook.Delivered {
			return result.Delay, false
		}
	}
	moved := c.position != h.Position
	h.mu.Lock()
	h.Position = c.position
	h.Told = c.told
	h.lastFailure = ""
	h.failures = 0
	h.Gone = u.err != nil && (u.hasNews || h.Gone)
	h.mu.Unlock()
	if moved && (u.hasNews || time.Since(h.savedAt) >= refreshInterval) {
		h.savedAt = time.Now()
		_ = h.advance(h.ctx, h.subscription) // if it fails, a restart sends this again
	}
	return 0, !u.more
}

func (h *hook) deliver(c *cursor, u update) webhook.Result {
	header := http.Header{"Location": {h.Origin + h.URI}, "Content-Type": {"application/json"}}
	for name, value := range c.fields(u) {
		header.Set(name, value)
	}
	var secrets []string
	if h.config.Secrets != nil {
		secrets = h.config.Secrets(h.Owner)
	}
	if h.failures == 0 {
		h.failingSince = time.Now()
	}
	// The time of the first attempt is in the id, since an object can return to an earlier value.
	id := "msg_" + wire.Digest(h.name(), h.Told, c.position, h.failingSince.String())
	result := h.sender.Send(h.ctx, http.MethodPost, h.Target, webhook.Message{Header: header, Body: u.body}, id, secrets)
	if result.State == webhook.Delivered || h.ctx.Err() != nil {
		return result
	}
	h.failures++
	result = result.Paced(h.failures, h.failingSince, h.config.GiveUp)
	if result.State == webhook.Parked {
		h.park(result.Cause)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastFailure = result.Cause
	return result
}

func (h *hook) park(cause string) {
	h.mu.Lock()
	h.Parked = cause
	h.mu.Unlock()
	_ = h.advance(h.ctx, h.subscription) // if it fails, a restart finds this out again
	// Only the path is logged: the query may hold a caller's parameters.
	u, _ := url.Parse(h.URI)
	if u == nil {
		u = new(url.URL)
	}
	h.config.Log.Warn("subscription parked", "client", h.Owner, "resource", u.Path, "cause", cause)
}
