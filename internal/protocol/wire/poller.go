package wire

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
)

// Poller finds a way to ask about one call through a proxy that may refuse POLL.
// It tries POLL, then a GET of the call's resource, which only srgpd has, and then a
// repeat of the POST, and keeps to the one that gets through. The zero value starts with POLL.
type Poller struct {
	way way
	// isSrgpd and isOther are both false until the server has sent a 202.
	isSrgpd, isOther bool
	// refusal is what the last POLL got, while the other ways are tried.
	refusal Reply
	// etag names the state that the resource last had, so that a GET can wait for the next.
	etag string
	// progress is as of that state.
	progress string
}

type way int

const (
	byPoll way = iota
	byResource
	byPost
)

// Accepted learns from a 202 what kind of server has the call.
func (p *Poller) Accepted(header http.Header) {
	p.isSrgpd = header.Get("Call-State") != ""
	p.isOther = !p.isSrgpd
}

// Verb is that of the next request. A GET goes to [CallURL], with [Poller.ETag] as
// If-None-Match if that is set. A POST has the call's body.
func (p *Poller) Verb() string {
	return [...]string{byPoll: Poll, byResource: http.MethodGet, byPost: http.MethodPost}[p.way]
}

// ETag is for a GET's If-None-Match.
func (p *Poller) ETag() string { return p.etag }

// CallURL returns the resource of a call at an endpoint.
func CallURL(endpoint *url.URL, reference string) *url.URL {
	segment := url.PathEscape(reference)
	if strings.Trim(reference, ".") == "" {
		segment = strings.ReplaceAll(reference, ".", "%2E") // or it would be resolved away
	}
	resource := *endpoint
	resource.Path = strings.TrimSuffix(endpoint.Path, "/") + "/calls/" + reference
	resource.RawPath = strings.TrimSuffix(endpoint.EscapedPath(), "/") + "/calls/" + segment
	return &resource
}

// Read returns what a POLL would have been answered, with any result of a GET in the
// JSON form. If the request did not get through and another way is left, it says to
// ask again at once. If none is left it returns the POLL's refusal, and starts over.
func (p *Poller) Read(r Reply, canPost bool) (_ Reply, askAgain bool) {
	if p.way == byResource && showsCall(r) {
		return p.translate(r), false
	}
	if !p.wasBlocked(r) {
		return r, false
	}
	if p.way == byPoll {
		p.refusal = r
	}
	switch {
	case p.way == byPoll && !p.isOther:
		p.way = byResource
	case p.way != byPost && canPost && !p.MayBeForgotten():
		p.way = byPost
	default:
		p.way = byPoll
		return p.refusal, false
	}
	return r, true
}

// MayBeForgotten reports whether the last POLL's refusal could be another kind of
// server's way to say that it does not know the call. A POST would then run it again.
func (p *Poller) MayBeForgotten() bool {
	return !p.isSrgpd && p.refusal.Status == http.StatusBadRequest && !p.refusal.isPage()
}

func (p *Poller) wasBlocked(r Reply) bool {
	switch r.Status {
	case http.StatusOK, http.StatusAccepted:
		return p.way == byResource || r.IsPlaceholder()
	case http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusNotImplemented, http.StatusFound, http.StatusSeeOther:
		return !r.IsGatewayRefusal()
	}
	return false
}

func showsCall(r Reply) bool {
	return (r.Status == http.StatusOK || r.Status == http.StatusNotModified) && r.Header.Get("Call-State") != ""
}

// translate turns a call's resource into a 202, or a 200 with its result.
func (p *Poller) translate(r Reply) Reply {
	var view struct {
		Progress string          `json:"progress"`
		Result   json.RawMessage `json:"result"`
	}
	_ = json.Unmarshal(r.Body, &view) // the state is in the header, and holds even if the result cannot be read
	state := r.Header.Get("Call-State")
	header := http.Header{"Call-State": {state}}
	if state != "queued" && state != "running" {
		return Reply{Status: http.StatusOK, Header: header, Body: view.Result}
	}
	if r.Status == http.StatusOK {
		p.etag = r.Header.Get("ETag")
		p.progress = strings.TrimSuffix(state+": "+view.Progress, ": ")
	}
	header.Set("Progress", p.progress)
	return Reply{Status: http.StatusAccepted, Header: header}
}
