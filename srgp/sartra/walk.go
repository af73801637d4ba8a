package sartra

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/excerpt"
)

const (
	longestLink = 8 << 10
	// visitsEach is how many rules may reach each resource, on average.
	visitsEach = 50
	// mostReasons keeps a part's header within what MIME readers take. The rest go in 208s.
	mostReasons = 1000
)

// walk runs a batch and follows its links, for a handler or for a client.
type walk struct {
	Limits
	// steps is the budget that the requests' rules were compiled with.
	steps *budget
	// host is the one whose links are followed.
	host string
	// have are the URIs not to send.
	have map[string]bool
	// fetch puts the body of its answer through keep, and gives up if that fails.
	fetch func(context.Context, *request, *bodyKeeper) Part
	// emit is called for one part at a time.
	emit func(Part)

	slots   chan struct{}
	running sync.WaitGroup
	bytes   atomic.Int64

	mu        sync.Mutex
	resources map[string]*resource
	visited   map[visit]bool
	followed  int
	emitting  sync.Mutex
	// reached holds the name of each limit that has had its one part.
	reached sync.Map
}

// resource is an answer that may be on its way. Its reasons so far go out with it.
type resource struct {
	*request
	waiting []visit
	// ended is set with the answer. doc is nil if that was a failure.
	ended bool
	doc   *document
	told  map[string]bool
}

// visit is a rule's arrival at a resource, on behalf of a request.
type visit struct {
	uri, root string
	*rule
}

func (v visit) reason() string { return `"` + v.label + `" ` + v.root }

func (w *walk) run(ctx context.Context, requests []*request) {
	ctx, cancel := context.WithTimeout(ctx, w.Time)
	defer cancel()
	context.AfterFunc(ctx, w.steps.end)
	w.slots, w.resources, w.visited = make(chan struct{}, w.Concurrency), map[string]*resource{}, map[visit]bool{}
	all := make([]*resource, len(requests))
	for i, r := range requests {
		// A plain GET is what a link back to it would ask for.
		if all[i] = (&resource{request: r, told: map[string]bool{}}); r.verb == http.MethodGet && len(r.header) == 0 {
			w.resources[r.uri.String()] = all[i]
		}
	}
	for _, r := range all {
		w.slots <- struct{}{} // here, so that they start in order
		w.running.Go(func() { w.load(ctx, r) })
	}
	w.running.Wait()
}

func (w *walk) send(p Part) {
	w.emitting.Lock()
	defer w.emitting.Unlock()
	w.emit(p)
}

// load is given a slot, and gives it back.
func (w *walk) load(ctx context.Context, r *resource) {
	p := w.answer(ctx, r.request)
	<-w.slots
	p.URI, p.ReplyTo = r.uri.String(), r.id

	// Held from before the resource counts as ended, so that no further label overtakes it.
	w.emitting.Lock()
	w.mu.Lock()
	if r.ended = true; p.Status/100 == 2 && len(p.Body) > 0 {
		r.doc = newDocument(p.Body, p.Header.Get("Content-Type"))
	}
	visits := r.waiting
	var reasons []string
	for _, v := range visits {
		if reason := v.reason(); !r.told[reason] {
			r.told[reason], reasons = true, append(reasons, reason)
		}
	}
	w.mu.Unlock()
	if r.id != "" || !w.have[p.URI] || p.Status/100 != 2 {
		for more := true; more; more = len(reasons) > 0 {
			n := min(len(reasons), mostReasons)
			p.reasons, reasons = reasons[:n], reasons[n:]
			w.emit(p)
			p = Part{URI: p.URI, Status: http.StatusAlreadyReported, Header: http.Header{}}
		}
	}
	w.emitting.Unlock()

	w.apply(ctx, r, r.rules, r.id)
	for _, v := range visits {
		w.apply(ctx, r, v.follow, v.root)
	}
}

func (w *walk) answer(ctx context.Context, r *request) Part {
	if ctx.Err() != nil {
		return overLimit(http.StatusServiceUnavailable, "time", fmt.Sprintf("this was not started: the batch has had its %v", w.Time))
	}
	// What is fetched may not heed its context.
	keeper, answered := &bodyKeeper{walk: w}, make(chan Part, 1)
	go func() { answered <- w.fetch(ctx, r, keeper) }()
	select {
	case p := <-answered:
		if keeper.over {
			return overLimit(http.StatusInsufficientStorage, "bytes", fmt.Sprintf("this was run, but its answer would take the batch past %d bytes: ask for it alone", w.Response))
		} else if ctx.Err() == nil || p.Status < 500 {
			return p
		}
	case <-ctx.Done():
	}
	return overLimit(http.StatusGatewayTimeout, "time", fmt.Sprintf("this was started, and had not ended when the batch had had its %v", w.Time))
}

func (w *walk) apply(ctx context.Context, from *resource, rules []*rule, root string) {
	for _, rule := range rules {
		if from.doc == nil {
			return
		}
		v := visit{from.uri.String(), root, rule}
		var links []string
		var err error
		if ctx.Err() == nil && !w.steps.spent() {
			links, err = rule.links(from.doc, w.steps)
		}
		cut := w.steps.spent()
		if err != nil {
			w.report(v, refusal(http.StatusUnprocessableEntity, "its links cannot be followed: "+err.Error()))
		}
		for i := 0; i < len(links) && ctx.Err() == nil; i++ {
			w.follow(ctx, from.uri, links[i], v)
		}
		if ctx.Err() != nil {
			w.report(v, overLimit(http.StatusServiceUnavailable, "time", fmt.Sprintf("its links were not followed: the batch has had its %v", w.Time)))
			return
		}
		if cut {
			w.reach(v, "steps", "links here, and perhaps elsewhere, were not found: the batch's rules may take %d steps", w.Steps)
			return
		}
	}
}

// reach reports a limit on the whole batch, the first time that it is met.
func (w *walk) reach(v visit, limit, format string, most any) {
	if _, told := w.reached.LoadOrStore(limit, true); !told {
		w.report(v, overLimit(http.StatusInsufficientStorage, limit, fmt.Sprintf(format, most)))
	}
}

func (w *walk) report(v visit, p Part) {
	p.URI, p.reasons = v.uri, []string{v.reason()}
	w.send(p)
}

// locate returns where a link leads, or else the part that says why it is not followed.
func (w *walk) locate(base *url.URL, link string) (*url.URL, string, Part) {
	target, err := base.Parse(link)
	switch {
	case err != nil || len(link) > longestLink:
		return nil, url.PathEscape(link[:min(len(link), 200)]), refusal(http.StatusBadRequest, "this is no link, or is over 8 KiB: "+excerpt.Quote(link))
	case target.Scheme+target.Host != "" && (!strings.EqualFold(target.Host, w.host) || target.Scheme != "" && target.Scheme != "http" && target.Scheme != "https"):
		return nil, target.String(), refusal(http.StatusMisdirectedRequest, "this link leads to another host, and was not fetched")
	}
	return local(target), local(target).String(), Part{}
}

func (w *walk) follow(ctx context.Context, base *url.URL, link string, v visit) {
	target, uri, refused := w.locate(base, link)
	v.uri = uri
	w.mu.Lock()
	r := w.resources[uri]
	if w.visited[v] || w.have[uri] && v.follow == nil {
		w.mu.Unlock()
		return
	}
	if r == nil && w.followed == w.Resources {
		w.mu.Unlock()
		w.reach(v, "resources", "this link, and perhaps others, were not followed: the limit is %d resources", w.Resources)
		return
	}
	if len(w.visited) == visitsEach*w.Resources {
		w.mu.Unlock()
		w.reach(v, "links", "this link, and perhaps others, were not followed: the limit is %d links, where one counts again for each request and rule that finds it", visitsEach*w.Resources)
		return
	}
	w.visited[v] = true
	if target == nil {
		w.mu.Unlock()
		w.report(v, refused)
		return
	}
	if r == nil {
		r = &resource{request: &request{verb: http.MethodGet, uri: target}, told: map[string]bool{}}
		w.resources[uri] = r
		w.followed++
		w.running.Go(func() {
			w.slots <- struct{}{}
			w.load(ctx, r)
		})
	}
	if !r.ended {
		r.waiting = append(r.waiting, v)
		w.mu.Unlock()
		return
	}
	told := r.told[v.reason()]
	r.told[v.reason()] = true
	if w.mu.Unlock(); !told && !w.have[uri] {
		w.report(v, Part{Status: http.StatusAlreadyReported, Header: http.Header{}})
	}
	w.apply(ctx, r, v.follow, v.root)
}

// bodyKeeper holds a body, within what the batch has left.
type bodyKeeper struct {
	walk *walk
	body []byte
	over bool
}

func (k *bodyKeeper) Write(p []byte) (int, error) {
	if !k.over && k.walk.bytes.Add(int64(len(p))) > k.walk.Response {
		k.walk.bytes.Add(-int64(len(p) + len(k.body))) // smaller answers may yet fit
		k.over, k.body = true, nil
	}
	if k.over {
		return 0, http.ErrContentLength
	}
	k.body = append(k.body, p...)
	return len(p), nil
}

func setOf(lists []string) map[string]bool {
	set := map[string]bool{}
	for _, text := range strings.Fields(strings.Join(lists, " ")) {
		if u, err := url.Parse(strings.Trim(text, `<>",`)); err == nil {
			set[local(u).String()] = true
		}
	}
	return set
}
