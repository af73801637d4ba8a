package live

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// A resource's subscriptions are at MULTIPLEX/subscriptions/RESOURCE/, with its
// URI in base64, since a query can have nothing after it.
const subscriptionsPath = "/subscriptions/"

func (s *Server) subscriptionsOf(c *cursor) string {
	resource := base64.RawURLEncoding.EncodeToString([]byte(c.base.String()))
	return strings.TrimSuffix(s.Multiplex, "/") + subscriptionsPath + resource + "/"
}

// subscriptionView is a subscription as its owner is shown it.
type subscriptionView struct {
	ID    string `json:"id"`
	State string `json:"state"`
	Cause string `json:"cause,omitempty"`
}

func (s *Server) serveSubscriptions(w http.ResponseWriter, r *http.Request, rest string) {
	encoded, escaped, _ := strings.Cut(rest, "/")
	uri, uriErr := base64.RawURLEncoding.DecodeString(encoded)
	target, targetErr := url.PathUnescape(escaped)
	if uriErr != nil || targetErr != nil || len(uri) == 0 {
		refuse(w, ErrNotFound)
		return
	}
	// An owner can see and end a subscription even when its resource is refused, or gone.
	sub := subscription{URI: string(uri), Target: target}
	if s.Owner != nil {
		sub.Owner = s.Owner(r)
	}
	editVerb := http.MethodDelete
	if target == "" {
		editVerb = http.MethodPost
	}
	if !allow(w, r, http.MethodGet, http.MethodHead, editVerb) {
		return
	}
	var err error
	switch r.Method {
	case http.MethodPost:
		err = s.subscribe(w, r, sub)
	case http.MethodDelete:
		err = s.Webhooks.remove(r.Context(), sub)
		if err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
	default:
		err = s.showSubscriptions(r.Context(), w, sub)
	}
	if err != nil {
		refuse(w, err)
	}
}

func (s *Server) subscribe(w http.ResponseWriter, r *http.Request, sub subscription) error {
	c, err := s.open(r, sub.URI)
	if err != nil {
		return err
	}
	sub.URI = c.base.String()
	sub.Target = readCallbackURI(w, r)
	if sub.Target == "" {
		return &Error{http.StatusBadRequest, "the body is callback_uri=URL, as a form"}
	}
	sub.Origin = "http://" + r.Host
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		sub.Origin = "https://" + r.Host
	}
	if u := c.next(r.Context()); c.isEndedBy(u) {
		return u.err
	}
	sub.Position = c.position
	sub.Told = c.position
	if err := s.Webhooks.add(r.Context(), sub); err != nil {
		return err
	}
	w.Header().Set("Location", sub.Origin+s.subscriptionsOf(c)+url.PathEscape(sub.Target))
	w.WriteHeader(http.StatusCreated)
	return nil
}

// readCallbackURI takes a form or JSON, and returns "" if the body names no target.
func readCallbackURI(w http.ResponseWriter, r *http.Request) string {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 8<<10))
	if err != nil {
		return ""
	}
	form, _ := url.ParseQuery(strings.TrimSpace(string(body)))
	var given struct {
		URI string `json:"callback_uri"`
	}
	_ = json.Unmarshal(body, &given) // it is usually a form
	return cmp.Or(given.URI, form.Get("callback_uri"))
}

func (s *Server) showSubscriptions(ctx context.Context, w http.ResponseWriter, like subscription) error {
	var views []subscriptionView
	err := s.Webhooks.edit(ctx, func() error {
		views = s.Webhooks.views(like)
		return nil
	})
	if err != nil {
		return err
	}
	var shown any = views
	if like.Target != "" {
		if len(views) == 0 {
			return ErrNotFound
		}
		shown = views[0]
	}
	body, err := json.Marshal(shown)
	if err != nil {
		return err
	}
	send(w, "application/json", body)
	return nil
}
