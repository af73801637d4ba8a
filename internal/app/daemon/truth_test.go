package daemon_test

import (
	"cmp"
	"crypto/rand"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/icholy/digest"
	"pgregory.net/rapid"

	"github.com/srgpd/srgpd/internal/testkit/xpctest"
)

// A backend runs each call and then fails, while callers repeat it and the daemon is reloaded and restarted.
// What the callers are told is checked against what the backend did. For a long run:
//
//	go test ./internal/app/daemon -run TestTheTruthIsTold -v -timeout 1h -rapid.checks 2000 -rapid.seed 7
func TestTheTruthIsTold(t *testing.T) {
	t.Parallel()
	w := &world{orders: map[string]*order{}, tally: map[string]int{}}
	w.backend = serveRaw(t, w.serve)
	w.gateway = newGateway(t, "")
	defaultFlag(t, "rapid.checks", "25") // each has many calls
	xpctest.Check(t, func(t *rapid.T) {
		if wrongs := w.play(stories.Draw(t, "story")); wrongs != nil {
			t.Fatal(strings.Join(wrongs, "\n"))
		}
	})

	t.Log(w.tally)
	for _, event := range []string{"done", "unknown", "undelivered", ranAndFailed, ranAndRefused, heardAfterCheck, keptFromOther} {
		if w.tally[event] == 0 && !t.Failed() {
			t.Errorf("this never happened, and so was not tested: %s", event)
		}
	}
}

func defaultFlag(t *testing.T, name, value string) {
	given := false
	flag.Visit(func(f *flag.Flag) { given = given || f.Name == name })
	if given {
		return
	}
	if err := flag.Set(name, value); err != nil {
		t.Fatal(err)
	}
}

// Events that are counted, beside the states that callers are told.
const (
	ranAndFailed    = "a call ran"
	ranAndRefused   = "a call ran and its refusal was not honest"
	heardAfterCheck = "new credentials heard the outcome"
	keptFromOther   = "another caller was refused"
)

// story is some calls at one daemon, each at an endpoint of its own, so that they need not wait for one another.
type story struct {
	// Clients gives each user a key of the gateway's.
	Clients bool
	// Upsets has what happens to the daemon in each round.
	Upsets [rounds]string
	Plans  []plan
}

const rounds = 3

// plan is one call: its endpoint, what the backend does with it, and who sends it in each round, all at once.
type plan struct {
	Guard, RetryFaults, Scheme, Check, RefusalTime string
	// Known has the address give an answer first.
	Known bool
	// TurnedAway is the status of an honest refusal of the first try, or 0. With 200 that is fault 2, which changes nothing.
	TurnedAway int
	Failure    failure
	Sends      [rounds][]send
}

// failure is what the backend does once it has run a call.
type failure struct {
	Status                int
	Body, Encoding        string
	Framing               framing
	Damage, Ending        string
	Position              int  // of the damage, in thousandths
	Slow, Interim, Delays bool // Interim is a 100 Continue, and Delays a Retry-After
}

// send is one caller's try.
type send struct {
	Who, Format            string
	Traced, Quoted, NoWait bool
}

// Who sends a call.
const (
	owner = "ann"
	// renewed is the owner after a new login, where the scheme has users.
	renewed = "ann again"
	// impostor has the owner's name, and a wrong secret.
	impostor = "eve"
	other    = "bob"
)

var stories = rapid.Custom(func(t *rapid.T) story {
	s := story{Clients: oneOf(t, false, false, false, true)}
	for i := range s.Upsets {
		s.Upsets[i] = oneOf(t, "", "", "reload", "restart")
	}
	// Lists of lists are long as a rule, and yet shrink to one plan.
	s.Plans = slices.Concat(rapid.SliceOfN(rapid.SliceOfN(plans, 1, 12), 1, 12).Draw(t, "plans")...)
	return s
})

var plans = rapid.Custom(func(t *rapid.T) plan {
	p := plan{
		Guard:       oneOf(t, "Reference", "Idempotency-Key", "dedupe", "dedupe", "reference_from", "reference_from", "fallback"),
		RetryFaults: oneOf(t, "", "retry_faults = [2, 3]"),
		Scheme: oneOf(t, "none", "Basic", "Basic", "Digest", "challenge first", "Basic for Digest",
			"Bearer", "cookie", "header", "query"),
		Check:       oneOf(t, "", "whoami", "whoami", "hello"), // hello succeeds for anybody
		RefusalTime: oneOf(t, "1m", "1m", "1m", "1m", shortRefusalTime.String(), shortRefusalTime.String(), "0s"),
		Known:       oneOf(t, true, true, false),
		TurnedAway:  oneOf(t, 0, 0, 0, 0, 0, 0, 200, 401, 403, 429),
		Failure:     drawFailure(t),
	}
	if p.Failure.Slow {
		p.RefusalTime = shortRefusalTime.String()
	}
	for i := range p.Sends {
		for range oneOf(t, 1, 1, 2, 3) {
			p.Sends[i] = append(p.Sends[i], send{
				Who:    oneOf(t, owner, owner, owner, owner, renewed, renewed, impostor, other),
				Format: oneOf(t, "XML-RPC", "XML-RPC", "JSON", "XPC"),
				Traced: oneOf(t, false, true),
				Quoted: oneOf(t, false, true),
				NoWait: oneOf(t, false, false, false, true),
			})
		}
	}
	return p
})

const shortRefusalTime = 30 * time.Millisecond

func drawFailure(t *rapid.T) failure {
	easilyMisjudged := oneOf(t, 302, 303, 401, 403, 404, 405, 429, 500, 503)
	usual := oneOf(t, everyStatus...)
	anyStatus := oneOf(t, 200, 300, 400, 500) + upTo(t, 100)
	return failure{
		Status:   oneOf(t, 200, 200, easilyMisjudged, usual, anyStatus),
		Body:     oneOf(t, "response", "response", "fault", "noise", "odd value", "page", "page", "echo", "nothing", "nothing"),
		Encoding: oneOf(t, "", "", "", "gzip", "deflate"),
		Framing:  oneOf(t, byLength, byLength, byChunks, byClosing, lengthTooLong, lengthTooShort),
		Damage:   oneOf(t, "", "", "", "", "", "", "cut", "cut in the body", "cut in the body", "bad gzip", "garbage", "silence"),
		Position: upTo(t, 1000),
		Ending:   oneOf(t, "close", "close", "close", "close", "close", "close", "reset", "hang"),
		Slow:     oneOf(t, false, false, true),
		Interim:  oneOf(t, false, false, false, true),
		Delays:   oneOf(t, false, true),
	}
}

// upTo is even, where rapid's own integers favour small ones.
func upTo(t *rapid.T, n int) int {
	drawn := 0
	for span := 1; span < 8*n; span *= 2 {
		if rapid.Bool().Draw(t, "bit") {
			drawn += span
		}
	}
	return drawn % n
}

func oneOf[T any](t *rapid.T, choices ...T) T { return choices[upTo(t, len(choices))] }

// private is in every parameter, password and answer, and so may not be in the log.
const private = "s3cret"

// unfitForLog also finds Basic credentials, by the base64 of "ann:s3cre" and "bob:s3cre".
var unfitForLog = regexp.MustCompile(private + "|YW5uOnMzY3Jl|Ym9iOnMzY3Jl|level=ERROR|not reloaded")

// answerFor marks all that the backend says to a user once it has run their call.
func answerFor(user string) string { return private + "-answer-for-" + user }

// misreply is a failure as it is sent.
type misreply struct {
	text string
	// hasStatus says that all its head is sent.
	hasStatus bool
	// isAnswer says that an intact answer is sent, and mayBeAnswer that all of one but its very end is.
	isAnswer, mayBeAnswer bool
}

func (f failure) reply(user, request string) misreply {
	mark := answerFor(user)
	reply := rawReply{status: f.Status, encoding: f.Encoding, framing: f.Framing}
	reply.headers = []string{"Location: /sorry?" + mark, "Set-Cookie: seen=" + mark, `WWW-Authenticate: Basic realm="shop"`}
	if f.Delays {
		reply.headers = append(reply.headers, "Retry-After: 1")
	}
	reply.body = map[string]string{
		"response":  xmlrpcReply(mark),
		"fault":     faultReply(1, mark), // after its commit
		"noise":     "<b>Warning</b>: line 7\n" + xmlrpcReply(mark) + "\n<!-- 0.2 s -->",
		"odd value": xmlrpcReply("<int>" + mark + "</int>"),
		"page":      strings.ReplaceAll(errorPage, "Sorry", mark),
		"echo":      request,
	}[f.Body]
	if f.Damage == "bad gzip" {
		reply.body = "\x1f\x8b\x08" + mark
		reply.encoding = ""
		reply.headers = append(reply.headers, "Content-Encoding: gzip")
	}

	whole := reply.String()
	head := strings.Index(whole, "\r\n\r\n") + len("\r\n\r\n")
	sent := whole
	switch f.Damage {
	case "cut":
		sent = whole[:len(whole)*f.Position/1000]
	case "cut in the body":
		sent = whole[:head+(len(whole)-head)*f.Position/1000]
	case "garbage":
		return misreply{text: "\x00\xff" + mark + "\r\n\r\n" + errorPage}
	case "silence":
		return misreply{}
	}
	hasAnswer := reply.isAnswer() && f.Framing != lengthTooShort
	return misreply{
		text:        sent,
		hasStatus:   len(sent) >= head,
		isAnswer:    hasAnswer && sent == whole,
		mayBeAnswer: hasAnswer && strings.Contains(sent, endOfContent(reply)),
	}
}

// endOfContent is the last bytes of an answer that hold anything but its last tag or a checksum.
func endOfContent(reply rawReply) string {
	content, _, _ := strings.Cut(reply.body, "</methodResponse>")
	if reply.encoding != "" {
		content = compressed(reply.encoding, reply.body)
		content = content[:len(content)-8]
	}
	return content[len(content)-8:]
}

// world is a daemon, its backend, and what has happened to the calls of the story that is being played.
type world struct {
	gateway *gateway
	backend string
	story   story
	// dialling keeps callers from the port of a daemon that has stopped.
	dialling sync.RWMutex

	mu     sync.Mutex
	orders map[string]*order // by path
	wrongs []string
	tally  map[string]int
}

// order is what has happened to a plan.
type order struct {
	plan
	path string
	// runs has what each user was sent for each run, apart from those that ended in a refusal which is believed.
	runs map[string][]misreply
	// excused is what was sent for that one.
	excused misreply
	// failed and turnedAway say that those parts of the plan are over, and refused that any try has been refused.
	failed, turnedAway, refused bool
	// known says that the address has answered the daemon that is running.
	known bool
}

func (w *world) play(s story) (wrongs []string) {
	orders, settings := w.begin(s)
	w.gateway.serve(settings)
	w.atOnce(orders, w.greet)
	for round, upset := range s.Upsets {
		var upsetting sync.WaitGroup
		upsetting.Go(func() { w.atOnce(orders, func(o *order) { w.sendAll(o, round) }) })
		w.upset(upset, settings)
		upsetting.Wait()
	}
	w.gateway.stop()

	w.mu.Lock()
	defer w.mu.Unlock()
	for line := range strings.Lines(w.gateway.log.String()) {
		if unfitForLog.MatchString(line) {
			w.wrongs = append(w.wrongs, "the log has "+line)
		}
	}
	return w.wrongs
}

// begin returns a story's orders, and the settings for them.
func (w *world) begin(s story) (orders []*order, settings string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.story = s
	w.wrongs = nil
	clear(w.orders)
	w.gateway.log.text.Reset()
	for _, p := range s.Plans {
		o := &order{plan: p, path: "/" + rand.Text(), runs: map[string][]misreply{}}
		w.orders[o.path] = o
		orders = append(orders, o)
		settings += o.settings(w.backend)
	}
	if s.Clients {
		for _, name := range []string{owner, other, impostor} {
			settings += fmt.Sprintf("[[client]]\nname = '%s'\nkeys = '%s-key-%[1]s'\n", name, private)
		}
	}
	return orders, settings
}

func (o *order) settings(backend string) string {
	lines := []string{
		"[[endpoint]]", "path = '" + o.path + "'", "backend = 'xmlrpc+http://" + backend + o.path + "'",
		"refusal_time = '" + o.RefusalTime + "'", "credentials.pass_through = true", "pass_headers = ['X-Api-Key']",
	}
	if o.Failure.Ending == "hang" {
		lines = append(lines, "timeout = '150ms'")
	}
	if o.Check != "" {
		lines = append(lines, "credentials.check = '"+o.Check+"'")
	}
	guard := map[string]string{
		"dedupe":         "dedupe = '1h'",
		"reference_from": "reference_from = 'params[0]'",
		"fallback":       "reference_from = 'params[5]'\ndedupe = '1h'",
	}[o.Guard]
	if guard != "" {
		lines = append(lines, "[[endpoint.method]]", "name = 'order'", guard, o.RetryFaults)
	}
	return strings.Join(lines, "\n") + "\n"
}

func (w *world) atOnce(orders []*order, do func(*order)) {
	var all sync.WaitGroup
	for _, o := range orders {
		all.Go(func() { do(o) })
	}
	all.Wait()
}

// upset comes while a round's calls are on their way.
func (w *world) upset(how, settings string) {
	switch how {
	case "reload":
		w.gateway.reload(settings)
	case "restart":
		time.Sleep(shortRefusalTime) // any moment will do, but the first would find nothing running
		w.dialling.Lock()
		defer w.dialling.Unlock()
		w.mu.Lock()
		for _, o := range w.orders {
			o.known = false
		}
		w.mu.Unlock()
		w.gateway.restart(settings)
	}
}

// wrong is called with the lock held.
func (w *world) wrong(o *order, format string, args ...any) {
	w.wrongs = append(w.wrongs, fmt.Sprintf(format, args...)+fmt.Sprintf("\n\tin %+v", o.plan))
}

// The backend.

func (w *world) serve(conn *net.TCPConn, r *http.Request, body string) (keepOpen bool) {
	text, f := w.decide(r, body)
	if f.Interim {
		_, _ = io.WriteString(conn, "HTTP/1.1 100 Continue\r\n\r\n")
	}
	if f.Slow {
		time.Sleep(shortRefusalTime)
	}
	_, _ = io.WriteString(conn, text)
	switch f.Ending {
	case "reset":
		_ = conn.SetLinger(0)
	case "hang":
		_, _ = io.Copy(io.Discard, conn)
	}
	return false
}

// decide runs a request, and returns the reply and how to send it.
func (w *world) decide(r *http.Request, body string) (string, failure) {
	w.mu.Lock()
	defer w.mu.Unlock()
	o := w.orders[r.URL.Path]
	if o == nil || strings.Contains(body, ">hello<") {
		return plainResponse.String(), failure{}
	}
	user := o.authenticate(r)
	isOrder := strings.Contains(body, ">order<")
	switch {
	case user == "":
		o.refused = o.refused || isOrder
		return o.challenge().String(), failure{}
	case !isOrder:
		return plainResponse.String(), failure{}
	case o.TurnedAway != 0 && !o.turnedAway:
		o.turnedAway = true
		o.refused = true
		return o.turnAway().String(), failure{}
	}

	f := o.Failure
	if o.failed {
		f = failure{Status: http.StatusOK, Body: "response"}
	}
	o.failed = true
	reply := f.reply(user, body)
	w.noteRun(o, user, f, reply)
	return reply.text, f
}

func (w *world) noteRun(o *order, user string, f failure, reply misreply) {
	// Only dedupe, and clients' keys, give each user a call of their own.
	if len(o.runs[user]) > 0 || len(o.runs) > 0 && !o.dedupes() && !w.story.Clients {
		w.wrong(o, "the call ran twice, now for %s", user)
	}
	// This is the one limit: see "That a refusal is honest" in docs/guarantee.md.
	mayBeQuick := !f.Slow && o.RefusalTime != "0s"
	mustBeAnswer := reply.isAnswer && f.Ending != "reset" && o.Failure.Ending != "hang" // its timeout is short
	if mayBeQuick && reply.hasStatus && provesRefusal(f.Status, mustBeAnswer, o.known) {
		w.tally[ranAndRefused]++
		o.refused = true
		o.excused = reply
		return
	}
	w.tally[ranAndFailed]++
	reply.isAnswer = mustBeAnswer
	o.runs[user] = append(o.runs[user], reply)
}

func (p plan) dedupes() bool { return p.Guard == "dedupe" || p.Guard == "fallback" }

func (p plan) isDigest() bool { return p.Scheme == "Digest" || p.Scheme == "Basic for Digest" }

func (p plan) hasUsers() bool {
	return p.isDigest() || p.Scheme == "Basic" || p.Scheme == "challenge first"
}

func (p plan) turnAway() rawReply {
	if p.TurnedAway == http.StatusOK {
		return rawReply{status: http.StatusOK, body: faultReply(2, "out of stock")}
	}
	return rawReply{status: p.TurnedAway, body: errorPage}
}

func (p plan) challenge() rawReply {
	challenge := `Basic realm="shop"`
	if p.isDigest() {
		challenge = newChallenge(rand.Text()).String()
	}
	return rawReply{status: http.StatusUnauthorized, headers: []string{"WWW-Authenticate: " + challenge}, body: errorPage}
}

func newChallenge(nonce string) *digest.Challenge {
	return &digest.Challenge{Realm: "shop", Nonce: nonce, QOP: []string{"auth"}}
}

// secrets has each caller's password, token or key.
var secrets = map[string]string{
	owner: private + "-1", renewed: private + "-2", impostor: private + "-3", other: private + "-4",
}

// userOf returns the name that a caller goes by.
func userOf(who string) string {
	if who == other {
		return other
	}
	return owner
}

// authenticate returns a request's user, or "".
func (p plan) authenticate(r *http.Request) string {
	for _, who := range []string{owner, renewed, other} {
		if p.shows(r, userOf(who), secrets[who]) {
			return userOf(who)
		}
	}
	return ""
}

func (p plan) shows(r *http.Request, user, secret string) bool {
	authorization := r.Header.Get("Authorization")
	switch p.Scheme {
	case "none":
		return true
	case "Bearer":
		return authorization == "Bearer "+secret
	case "cookie":
		return r.Header.Get("Cookie") == "session="+secret
	case "header":
		return r.Header.Get("X-Api-Key") == secret
	case "query":
		return r.URL.RawQuery == "key="+secret
	case "Basic", "challenge first":
		return authorization == basic(user+":"+secret)
	}
	// A nonce serves once, so that the gateway must often answer a new challenge.
	got, err := digest.ParseCredentials(authorization)
	return err == nil && got.Nc == 1 && got.Username == user &&
		got.Response == digestOf(got.Nonce, got.Cnonce, r.RequestURI, user, secret).Response
}

func digestOf(nonce, cnonce, uri, user, secret string) *digest.Credentials {
	options := digest.Options{Method: http.MethodPost, URI: uri, Username: user, Password: secret, Cnonce: cnonce, Count: 1}
	credentials, _ := digest.Digest(newChallenge(nonce), options) // the challenge is ours
	return credentials
}

// The callers.

// heard is what a caller was told. Its status is 0 if it was cut off.
type heard struct {
	status      int
	state, text string
}

func (w *world) ask(request *trial) heard {
	w.dialling.RLock()
	address := strings.TrimPrefix(w.gateway.url, "http://")
	conn, err := dialRaw(w.gateway.T, address)
	w.dialling.RUnlock()
	if err != nil {
		return heard{text: err.Error()}
	}
	defer conn.Close()
	response, body, err := askRaw(conn, request.request(address)) //nolint:bodyclose // askRaw closes it
	if err != nil {
		return heard{text: err.Error()}
	}
	return heard{response.StatusCode, response.Header.Get("Call-State"), fmt.Sprint(response.Header, "\n", body)}
}

// greet has an address give its first answer.
func (w *world) greet(o *order) {
	if !o.Known {
		return
	}
	h := w.ask(&trial{path: o.path, body: xmlrpcCall("hello"), headers: w.clientKey(owner)})
	w.mu.Lock()
	defer w.mu.Unlock()
	o.known = h.state == "done"
}

// clientKey gives even an impostor a client of its own, since a client may see all its own calls.
func (w *world) clientKey(who string) []string {
	if !w.story.Clients {
		return nil
	}
	if who == renewed {
		who = owner
	}
	return []string{"Authorization: Bearer " + private + "-key-" + who}
}

func (w *world) sendAll(o *order, round int) {
	var all sync.WaitGroup
	for _, s := range o.Sends[round] {
		all.Go(func() { w.send(o, o.fit(s), w.story.Upsets[round] == "restart") })
	}
	all.Wait()
}

// fit turns a try into one that its plan's scheme allows.
func (p plan) fit(s send) send {
	if p.Scheme == "cookie" || p.Scheme == "query" {
		s.Format = "XML-RPC" // those pass for no other
	}
	// A token names no user, so a new one is another caller's. Cookies tell callers apart only under a guard.
	hasGuard := p.dedupes() || p.Guard == "reference_from"
	if p.Scheme == "none" || s.Who == renewed && !p.hasUsers() || p.Scheme == "cookie" && !hasGuard {
		s.Who = owner
	}
	return s
}

func (w *world) send(o *order, s send, restarts bool) {
	if o.Scheme == "challenge first" && s.Format == "XML-RPC" {
		h := w.ask(w.requestOf(o, s, false))
		w.checkPrivacy(o, s, h)
		if h.status != http.StatusUnauthorized {
			return
		}
	}
	w.mu.Lock()
	ranBefore := len(o.runs[userOf(s.Who)]) > 0
	w.mu.Unlock()
	h := w.ask(w.requestOf(o, s, true))
	w.checkPrivacy(o, s, h)
	if s.Who != impostor {
		w.checkTruth(o, s, h, ranBefore, restarts)
	}
}

func (w *world) requestOf(o *order, s send, withCredentials bool) *trial {
	request := &trial{path: o.path, headers: w.clientKey(s.Who)}
	add := func(header string) { request.headers = append(request.headers, header) }
	request.body = map[string]string{
		"XML-RPC": xmlrpcCall("order", "S-1", private),
		"JSON":    call("order", "S-1", private),
		"XPC":     `<call method="order"><string>S-1</string><string>` + private + `</string></call>`,
	}[s.Format]
	switch {
	case o.Guard == "Idempotency-Key" && s.Quoted:
		add(`Idempotency-Key: "k"`)
	case o.Guard == "Idempotency-Key", o.Guard == "Reference":
		add(o.Guard + ": k")
	}
	if s.Traced {
		span := fmt.Sprintf("%x", rand.Text())
		add("Traceparent: 00-" + span[:32] + "-" + span[32:48] + "-01")
		add("Tracestate: shop=" + span[:8])
	}
	if s.NoWait {
		add("Wait: 0")
	}
	if !withCredentials {
		return request
	}

	authorization := "Authorization: "
	if w.story.Clients {
		authorization = "Backend-Authorization: "
	}
	secret := secrets[s.Who]
	switch o.Scheme {
	case "Basic", "challenge first", "Basic for Digest":
		add(authorization + basic(userOf(s.Who)+":"+secret))
		add("Cookie: session=" + secret)
	case "Digest":
		add(authorization + digestOf(rand.Text(), "c", o.path, userOf(s.Who), secret).String())
	case "Bearer":
		add(authorization + "Bearer " + secret)
	case "cookie":
		add("Cookie: session=" + secret)
	case "header":
		add("X-Api-Key: " + secret)
	case "query":
		request.query = "?key=" + secret
	}
	return request
}

func (w *world) checkPrivacy(o *order, s send, h heard) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, user := range []string{owner, other} {
		if (s.Who == impostor || userOf(s.Who) != user) && strings.Contains(h.text, answerFor(user)) {
			w.wrong(o, "%+v was given the answer for %s: %v", s, user, h)
		}
	}
	if h.status == http.StatusForbidden && h.state == "" && (s.Who == impostor || s.Who == other) {
		w.tally[keptFromOther]++
	}
}

var saysNotRun = regexp.MustCompile(`did not run|nothing was run|not (been )?(run|sent)|withdrawn|taken out|-3200[23]`)

// checkTruth holds what a caller was told to what the backend did. ranBefore is from before it asked.
func (w *world) checkTruth(o *order, s send, h heard, ranBefore, restarts bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tally[cmp.Or(h.state, fmt.Sprint(h.status))]++
	runs := o.runs[userOf(s.Who)]
	deniesRun := h.state == "undelivered" || h.state == "cancelled" || saysNotRun.MatchString(h.text)
	// A try that was refused, or withdrawn at a shutdown, may be overtaken by one that runs.
	if deniesRun && (ranBefore || len(runs) > 0 && !o.refused && !restarts) {
		w.wrong(o, "%+v was told that a call which ran did not: %v", s, h)
	}
	if h.state == "done" && !o.gaveAnswer(userOf(s.Who), h) {
		w.wrong(o, "%+v was told that a call is done which got no answer: %v", s, h)
	}
	if !ranBefore || restarts {
		return
	}

	// It would be easy to pass by telling nobody anything.
	needsCheck := o.hasUsers() && !w.story.Clients
	canCheck := o.Check == "whoami" && o.RefusalTime == "1m" && o.Failure.Ending != "hang"
	switch {
	case h.state == "unknown" && runs[0].isAnswer && !slices.Contains(w.story.Upsets[:], "restart"):
		w.wrong(o, "%+v was told that a call which was answered is unknown: %v", s, h)
	case h.state == "" && (!needsCheck || canCheck):
		w.wrong(o, "%+v was not told what became of its call: %v", s, h)
	case h.state != "" && needsCheck && o.Scheme == "Digest":
		w.tally[heardAfterCheck]++
	}
}

// gaveAnswer reports whether the backend has sent a user the answer that was heard.
func (o *order) gaveAnswer(user string, h heard) bool {
	if o.TurnedAway == http.StatusOK && strings.Contains(h.text, "out of stock") {
		return true
	}
	isTheirs := strings.Contains(h.text, answerFor(user)) || strings.Contains(h.text, "-32004")
	return isTheirs && slices.ContainsFunc(append(o.runs[user], o.excused), func(r misreply) bool { return r.mayBeAnswer })
}
