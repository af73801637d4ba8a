package sartra

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/memory"
)

const (
	maxLinkSize = 8 << 10
	// visitsPerResource is how many rules may reach each resource, on average.
	visitsPerResource = 50
	// maxReasonsPerPart keeps a part's header within what MIME readers take. The rest go in 208s.
	maxReasonsPerPart = 1000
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
	// fetch puts the body of its answer through the buffer, and gives up if that fails.
	fetch func(context.Context, *request, *bodyBuffer) Part
	// emit is called for one part at a time.
	emit func(Part)

	hasRules bool
	slots    chan struct{}
	running  sync.WaitGroup
	bytes    atomic.Int64
	held     answersRoom

	mu        sync.Mutex
	resources map[string]*resource
	visited   map[visit]bool
	followed  int
	emitting  sync.Mutex
	// limitsReported holds the name of each limit that has had its one part.
	limitsReported sync.Map
}

// resource is an answer that may be on its way. Its reasons so far go out with it.
type resource struct {
	*request
	waiting []visit
	// ended is set with the answer, and so is links if a later rule may need it.
	ended bool
	links linkSource
	// told holds the reasons that have gone out.
	told map[string]bool
}

// linkSource is where an answer's links are: in a success's body, or a redirect's Location.
type linkSource struct {
	doc      *document
	location string
}

func linkSourceOf(r *request, p Part) linkSource {
	if isRedirect(p.Status) && (r.verb == http.MethodGet || p.Status == http.StatusSeeOther) {
		return linkSource{location: p.Header.Get("Location")}
	}
	if p.Status/100 == 2 && len(p.Body) > 0 && !p.head {
		return linkSource{doc: newDocument(p.Body, p.Header.Get("Content-Type"))}
	}
	return linkSource{}
}

func isRedirect(status int) bool {
	switch status {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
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
	w.held.room = memory.From(ctx)
	defer w.held.close()
	w.slots = make(chan struct{}, w.Concurrency)
	w.resources = map[string]*resource{}
	w.visited = map[visit]bool{}
	all := make([]*resource, len(requests))
	for i, r := range requests {
		all[i] = &resource{request: r, told: map[string]bool{}}
		if r.isLikeALink() {
			w.resources[r.uri.String()] = all[i]
		}
		w.hasRules = w.hasRules || r.rules != nil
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

// load fetches a resource, sends it, and follows its links. The caller has taken a slot for it.
func (w *walk) load(ctx context.Context, r *resource) {
	buffer := w.newBodyBuffer()
	p := w.answer(ctx, r.request, buffer)
	<-w.slots
	p.URI = r.uri.String()
	p.ReplyTo = r.id
	p.head = r.verb == http.MethodHead

	found := linkSourceOf(r.request, p)

	// Held from before the resource counts as ended, so that no further label overtakes it.
	w.emitting.Lock()
	w.mu.Lock()
	r.ended = true
	if w.hasRules && w.resources[p.URI] == r {
		r.links = found
	}
	visits := r.waiting
	r.waiting = nil
	var reasons []string
	for _, v := range visits {
		if reason := v.reason(); !r.told[reason] {
			r.told[reason] = true
			reasons = append(reasons, reason)
		}
	}
	w.mu.Unlock()
	callerHasIt := r.id == "" && w.have[p.URI] && p.Status/100 == 2
	if !callerHasIt {
		w.emitWithReasons(p, reasons)
	}
	w.emitting.Unlock()
	buffer.release(w.hasRules)

	if r.rules != nil {
		visits = append(visits, visit{p.URI, r.id, &rule{follow: r.rules}})
	}
	for _, v := range visits {
		w.followFrom(ctx, r.uri, found, v)
	}
}

// emitWithReasons emits a part, and then a 208 for each lot of reasons that did not
// fit in its header. The caller holds emitting.
func (w *walk) emitWithReasons(p Part, reasons []string) {
	for {
		n := min(len(reasons), maxReasonsPerPart)
		p.reasons = reasons[:n]
		w.emit(p)
		reasons = reasons[n:]
		if len(reasons) == 0 {
			return
		}
		p = Part{URI: p.URI, Status: http.StatusAlreadyReported, Header: http.Header{}}
	}
}

// answer runs one request within the batch's limits.
func (w *walk) answer(ctx context.Context, r *request, buffer *bodyBuffer) Part {
	if ctx.Err() != nil {
		return overLimit(http.StatusServiceUnavailable, "time", "this was not started: the batch has had its %v", w.Time)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	answered := make(chan Part, 1)
	defer buffer.idle.Stop()
	// A goroutine, since what is fetched may not heed its context.
	go func() { answered <- w.fetch(ctx, r, buffer) }()
	select {
	case p := <-answered:
		if buffer.overLimit {
			return overLimit(http.StatusInsufficientStorage, "bytes",
				"this was run, but its answer would take the batch past %d bytes: ask for it alone", w.Response)
		}
		// A failure after the batch's time is up is put down to that.
		if ctx.Err() == nil || p.Status < 500 {
			return p
		}
	case <-buffer.idle.C:
		return overLimit(http.StatusBadRequest, "idle", "this was run, but its answer has no length and paused for %v, "+
			"and a batch cannot hold a stream: ask for it alone", w.Idle)
	case <-ctx.Done():
	}
	return overLimit(http.StatusGatewayTimeout, "time",
		"this was started, and had not ended when the batch had had its %v", w.Time)
}

// followFrom takes a visit past the resource that it has reached.
func (w *walk) followFrom(ctx context.Context, at *url.URL, found linkSource, v visit) {
	if found.location != "" {
		w.follow(ctx, at, found.location, v)
	} else if found.doc != nil {
		w.apply(ctx, at, found.doc, v.follow, v.root)
	}
}

func (w *walk) apply(ctx context.Context, at *url.URL, doc *document, rules []*rule, root string) {
	for _, rule := range rules {
		v := visit{at.String(), root, rule}
		var links []string
		var err error
		if ctx.Err() == nil && !w.steps.spent() {
			links, err = rule.links(doc, w.steps)
		}
		outOfSteps := w.steps.spent()
		if err != nil {
			w.report(v, refusal(http.StatusUnprocessableEntity, "its links cannot be followed: "+err.Error()))
		}
		for _, link := range links {
			if ctx.Err() != nil {
				break
			}
			w.follow(ctx, at, link, v)
		}
		if ctx.Err() != nil {
			const format = "its links were not followed: the batch has had its %v"
			w.report(v, overLimit(http.StatusServiceUnavailable, "time", format, w.Time))
			return
		}
		if outOfSteps {
			const format = "links here, and perhaps elsewhere, were not found: the batch's rules may take %d steps"
			w.reportLimit(v, "steps", format, w.Steps)
			return
		}
	}
}

// reportLimit reports a limit on the whole batch, the first time that it is met.
func (w *walk) reportLimit(v visit, limit, format string, bound any) {
	if _, told := w.limitsReported.LoadOrStore(limit, true); !told {
		w.report(v, overLimit(http.StatusInsufficientStorage, limit, format, bound))
	}
}

func (w *walk) report(v visit, p Part) {
	p.URI = v.uri
	p.reasons = []string{v.reason()}
	w.send(p)
}

// locate returns where a link leads. If it is not to be followed, target is nil and refused says why.
func (w *walk) locate(base *url.URL, link string) (target *url.URL, uri string, refused Part) {
	target, err := base.Parse(link)
	if err != nil || len(link) > maxLinkSize {
		uri = url.PathEscape(link[:min(len(link), 200)])
		refused = refusal(http.StatusBadRequest, "this is no link, or is over 8 KiB: "+excerpt.Quote(link))
		return nil, uri, refused
	}
	if !w.isOnHost(target) {
		refused = refusal(http.StatusMisdirectedRequest, "this link leads to another host, and was not fetched")
		return nil, target.String(), refused
	}
	target = local(target)
	return target, target.String(), Part{}
}

func (w *walk) isOnHost(u *url.URL) bool {
	if u.Scheme == "" && u.Host == "" {
		return true
	}
	isHTTP := u.Scheme == "" || u.Scheme == "http" || u.Scheme == "https"
	return isHTTP && strings.EqualFold(u.Host, w.host)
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
		w.reportLimit(v, "resources", "this link, and perhaps others, were not followed: the limit is %d resources", w.Resources)
		return
	}
	if len(w.visited) == visitsPerResource*w.Resources {
		w.mu.Unlock()
		w.reportLimit(v, "links", "this link, and perhaps others, were not followed: the limit is %d links, "+
			"where one counts again for each request and rule that finds it", visitsPerResource*w.Resources)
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
	w.mu.Unlock()
	if !told && !w.have[uri] {
		w.report(v, Part{Status: http.StatusAlreadyReported, Header: http.Header{}})
	}
	w.followFrom(ctx, r.uri, r.links, v)
}

// setOf reads lists of URIs, as X-Sartra-Have gives them.
func setOf(lists []string) map[string]bool {
	set := map[string]bool{}
	for _, text := range strings.Fields(strings.Join(lists, " ")) {
		if u, err := url.Parse(strings.Trim(text, `<>",`)); err == nil {
			set[local(u).String()] = true
		}
	}
	return set
}
