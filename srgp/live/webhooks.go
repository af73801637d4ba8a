package live

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
	"github.com/srgpd/srgpd/internal/protocol/wire"
)

const (
	subscriptionPrefix = "subscription/"
	// maxSubscriptions is how many one owner may have.
	maxSubscriptions = 1000
)

// Store keeps subscriptions, as small documents.
type Store interface {
	// Documents returns those whose names start with a prefix.
	Documents(ctx context.Context, prefix string) ([][]byte, error)
	// PutDocument stores one durably, or deletes it if body is empty. It may be
	// dropped after keep, unless that is zero.
	PutDocument(ctx context.Context, name string, body []byte, keep time.Time) error
}

// WebhookConfig is what [StartWebhooks] needs. Only Resolve must be set.
type WebhookConfig struct {
	// Resolve finds a subscription's resource, by its owner's rights as they are now.
	Resolve func(owner string, uri *url.URL) (Resource, error)
	// Store makes subscriptions outlast the process.
	Store Store
	// Allow says where callbacks may go, as srgpd's notify.allow does. If it is
	// nil, that is to public addresses.
	Allow []string
	// Secrets returns what signs an owner's callbacks, by Standard Webhooks.
	Secrets func(owner string) []string
	// GiveUp is how long a failing receiver is tried before its subscription is parked (24 h).
	GiveUp time.Duration
	Log    *slog.Logger
}

// subscription is as it is stored.
type subscription struct {
	Owner string `json:"owner"`
	URI   string `json:"uri"`
	// Origin is this server as the subscriber knew it, and Target the callback's URL.
	Origin string `json:"origin"`
	Target string `json:"target"`
	// Position and Told are its cursor's.
	Position string `json:"position"`
	Told     string `json:"told"`
	// Parked says why nothing is sent until it is made again.
	Parked string `json:"parked,omitempty"`
	// Gone says that the last thing sent was its object's deletion.
	Gone bool `json:"gone,omitempty"`
	// Edition is new each time that it is made.
	Edition string `json:"edition,omitempty"`
}

func (s subscription) name() string {
	return subscriptionPrefix + wire.Digest(s.Owner, s.URI, s.Target)
}

// Webhooks sends each subscriber what is new to it, at least once. A subscription
// is only a position, so one whose receiver is slow or down piles up nothing.
type Webhooks struct {
	config WebhookConfig
	guard  *webhook.Guard
	sender *webhook.Sender
	// cluster is the store again, if other servers share it.
	cluster cluster
	syncing sync.WaitGroup

	ctx  context.Context
	stop context.CancelFunc
	// editing orders the changes to hooks, and mu guards the map and what its hooks show.
	editing sync.Mutex
	mu      sync.Mutex
	hooks   map[string]*hook
}

// StartWebhooks carries on the subscriptions that are stored.
func StartWebhooks(config WebhookConfig) (_ *Webhooks, err error) {
	if config.Allow == nil {
		config.Allow = []string{"public"}
	}
	config.GiveUp = cmp.Or(config.GiveUp, defaults.GiveUp)
	config.Log = cmp.Or(config.Log, slog.Default())
	w := &Webhooks{config: config, hooks: map[string]*hook{}}
	w.guard, err = webhook.NewGuard(config.Allow)
	if err != nil {
		return nil, err
	}
	w.sender = webhook.NewSender(w.guard)
	w.ctx, w.stop = context.WithCancel(context.Background())
	w.cluster, _ = config.Store.(cluster)
	if w.cluster != nil {
		w.syncing.Go(w.syncWhileLeading)
	} else if config.Store != nil {
		if err := w.load(w.ctx); err != nil {
			w.Close()
			return nil, err
		}
	}
	return w, nil
}

// Close stops sending. What was on its way is sent again after the next start.
func (w *Webhooks) Close() {
	w.stop()
	w.syncing.Wait()
	w.editing.Lock()
	defer w.editing.Unlock()
	for _, h := range w.hooks {
		<-h.ended
	}
	w.sender.Close()
}

func (w *Webhooks) save(ctx context.Context, sub subscription) error {
	document, err := json.Marshal(sub)
	if err != nil || w.config.Store == nil {
		return err
	}
	return w.config.Store.PutDocument(ctx, sub.name(), document, time.Time{})
}

var errCannotStore = &Error{http.StatusServiceUnavailable, "the subscription cannot be stored now"}

// add keeps the place of a subscription that is there already, and unparks it.
func (w *Webhooks) add(ctx context.Context, sub subscription) error {
	if _, err := w.guard.Check(ctx, sub.Target); err != nil {
		return &Error{http.StatusBadRequest, "no callback can be sent there: " + err.Error()}
	}
	sub.Edition = rand.Text()[:8]
	return w.edit(ctx, func() error { return w.replace(ctx, sub) })
}

func (w *Webhooks) replace(ctx context.Context, sub subscription) error {
	old := w.stopHook(sub.name())
	if old != nil {
		sub.Position = old.Position
		sub.Told = old.Told
	} else if !w.makeRoom(ctx, sub.Owner) {
		return &Error{http.StatusBadRequest, fmt.Sprintf("you have %d subscriptions, which is the limit", maxSubscriptions)}
	}
	if w.ctx.Err() != nil || w.save(ctx, sub) != nil {
		if old != nil {
			w.start(old.subscription)
		}
		return errCannotStore
	}
	w.start(sub)
	return nil
}

func (w *Webhooks) remove(ctx context.Context, sub subscription) error {
	return w.edit(ctx, func() error { return w.drop(ctx, sub.name()) })
}

// makeRoom reports whether an owner may add a subscription. At the limit, it drops
// one that is of no more use, if there is one.
func (w *Webhooks) makeRoom(ctx context.Context, owner string) bool {
	if len(w.views(subscription{Owner: owner})) < maxSubscriptions {
		return true
	}
	return w.drop(ctx, w.evictable(owner)) == nil
}

// evictable names a subscription of an owner's whose object is gone, or else one
// that is parked. It returns "" if there is neither.
func (w *Webhooks) evictable(owner string) (parked string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for name, h := range w.hooks {
		if h.Owner != owner {
			continue
		}
		if h.Gone {
			return name
		}
		if h.Parked != "" {
			parked = name
		}
	}
	return parked
}

func (w *Webhooks) drop(ctx context.Context, name string) error {
	old := w.stopHook(name)
	if old == nil {
		return ErrNotFound
	}
	if w.config.Store != nil && w.config.Store.PutDocument(ctx, name, nil, time.Time{}) != nil {
		w.start(old.subscription)
		return errCannotStore
	}
	return nil
}

func (w *Webhooks) start(sub subscription) {
	h := &hook{Webhooks: w, subscription: sub, sending: w.sends(), ended: make(chan struct{})}
	h.ctx, h.cancel = context.WithCancel(w.ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hooks[sub.name()] = h
	go h.run()
}

// stopHook stops a hook and returns it, or returns nil if there is none of that name.
func (w *Webhooks) stopHook(name string) *hook {
	w.mu.Lock()
	h := w.hooks[name]
	delete(w.hooks, name)
	w.mu.Unlock()
	if h != nil {
		h.cancel()
		<-h.ended
	}
	return h
}

// matches reports whether s has like's owner, and its URI and target where like has those.
func (s *subscription) matches(like subscription) bool {
	return s.Owner == like.Owner && (like.URI == "" || s.URI == like.URI) && (like.Target == "" || s.Target == like.Target)
}

// views shows the subscriptions that match like.
func (w *Webhooks) views(like subscription) []subscriptionView {
	w.mu.Lock()
	defer w.mu.Unlock()
	views := []subscriptionView{}
	for _, h := range w.hooks {
		if !h.matches(like) {
			continue
		}
		view := subscriptionView{ID: h.Target, State: "active", Cause: h.lastFailure}
		if h.Parked != "" {
			view.State = "parked"
			view.Cause = h.Parked
		}
		views = append(views, view)
	}
	slices.SortFunc(views, func(a, b subscriptionView) int { return strings.Compare(a.ID, b.ID) })
	return views
}
