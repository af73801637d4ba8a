package live

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/wakeup"
)

const (
	// These are the default of the query parameter max, and its bound.
	defaultMaxItems = 100
	maxItemsLimit   = 1000
	// deletedTag is the ETag of an object that does not exist, so that its coming can be waited for.
	deletedTag = `"deleted"`
	// staleMark ends a position at which the watcher was told that the resource is stale.
	staleMark = "~"
)

func digest(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:10])
}

// cursor is one watcher's place in one resource. Every mechanism is a way to
// carry what its next method returns.
type cursor struct {
	// uri is as the watcher gave it, and base is without this package's parameters.
	uri  string
	base url.URL
	// One of these is set.
	object     Object
	collection Collection

	// position is an ETag or a checkpoint, and told the last that the watcher was sent.
	position, told string
	page           string
	max            int
}

// update is the state of a resource, from a cursor's position.
type update struct {
	status int
	// body is JSON, or nil. For a failure, err says why.
	body []byte
	err  *Error
	// hasNews is whether there is anything to tell, and more whether to look again at once.
	hasNews, more bool
	// previous is a collection's checkpoint before this update, and next its next page.
	previous, next string
	stale          string
	header         http.Header
}

// open reads this package's parameters from a URI, and has resolve find the rest.
func open(uri string, resolve func(*url.URL) (Resource, error)) (*cursor, error) {
	u, err := url.Parse(uri)
	if err != nil || !strings.HasPrefix(u.Path, "/") || strings.HasPrefix(u.Path, "//") {
		return nil, &Error{http.StatusBadRequest, "a resource is named by its path on this server"}
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, &Error{http.StatusBadRequest, "the query cannot be read: " + err.Error()}
	}
	c := &cursor{uri: uri, base: url.URL{Path: u.Path, RawPath: u.RawPath}, page: query.Get("page"), max: defaultMaxItems}
	if query.Has("max") {
		c.max, err = strconv.Atoi(query.Get("max"))
		if err != nil || c.max < 1 {
			return nil, &Error{http.StatusBadRequest, "max is a number of items, from 1"}
		}
		c.max = min(c.max, maxItemsLimit)
	}
	after := query.Get("after")
	for _, name := range []string{"after", "max", "page", "stream"} {
		query.Del(name)
	}
	c.base.RawQuery = query.Encode()

	resource, err := resolve(new(c.base))
	if err != nil {
		return nil, err
	}
	switch resource := resource.(type) {
	case Collection:
		c.collection = resource
		c.moveTo(after)
	case Object:
		c.object = resource
	default:
		return nil, ErrNotFound
	}
	return c, nil
}

func (c *cursor) moveTo(position string) {
	c.position = position
	c.told = position
}

// resume moves to a position that the watcher has sent back, if it has.
func (c *cursor) resume(position string) {
	position = strings.TrimPrefix(strings.TrimSpace(position), "W/")
	if position == "" {
		return
	}
	if c.object != nil {
		position = `"` + strings.Trim(position, `"`) + `"`
	}
	c.moveTo(position)
}

func (c *cursor) watch(wake func()) (stop func()) {
	if c.object != nil {
		return c.object.Watch(wake)
	}
	return c.collection.Watch(wake)
}

// publicError returns what a watcher may be told of an error.
func publicError(err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	return &Error{http.StatusInternalServerError, "the resource cannot be read"}
}

func failure(err error) update {
	known := publicError(err)
	return update{status: known.Status, err: known, hasNews: true}
}

// next reads the resource, and moves on. A collection with no position is listed.
func (c *cursor) next(ctx context.Context) update {
	if c.object != nil {
		return c.nextValue(ctx)
	}
	return c.nextItems(ctx)
}

func (c *cursor) nextItems(ctx context.Context) update {
	checkpoint, wasStale := strings.CutSuffix(c.position, staleMark)
	var items Items
	var err error
	if c.position == "" {
		items, err = c.collection.List(ctx, c.page, c.max)
	} else {
		items, err = c.collection.Changes(ctx, checkpoint, c.max)
	}
	if err != nil {
		return failure(err)
	}
	u := update{
		status:   http.StatusOK,
		body:     jsonArray(items.JSON),
		more:     items.More,
		previous: c.told,
		next:     items.Next,
		stale:    oneLine(items.Stale),
	}
	isStale := u.stale != ""
	u.hasNews = c.position == "" || len(items.JSON) > 0 || isStale != wasStale
	c.position = items.Checkpoint
	if isStale {
		c.position += staleMark
	}
	if u.hasNews {
		c.told = c.position
	}
	return u
}

func (c *cursor) nextValue(ctx context.Context) update {
	value, err := c.object.Get(ctx)
	var u update
	var tag string
	if err != nil {
		u = failure(err)
		if u.status != http.StatusNotFound {
			return u
		}
		tag = deletedTag
	} else {
		u = update{status: http.StatusOK, body: compact(value.JSON), stale: oneLine(value.Stale), header: value.Header}
		tag = etagOf(value, u.stale != "")
	}
	u.hasNews = tag != c.position
	c.moveTo(tag)
	return u
}

func etagOf(value Value, isStale bool) string {
	content := []byte(value.Tag)
	if value.Tag == "" {
		content = value.JSON
	}
	if isStale {
		return `"` + digest(content) + staleMark + `"`
	}
	return `"` + digest(content) + `"`
}

func jsonArray(items []json.RawMessage) []byte {
	array := []byte("[")
	for i, item := range items {
		if i > 0 {
			array = append(array, ',')
		}
		array = append(array, compact(item)...)
	}
	return append(array, ']')
}

// start puts a collection's cursor at the present, unless it has a position.
func (c *cursor) start(ctx context.Context) error {
	if c.object != nil || c.position != "" {
		return nil
	}
	items, err := c.collection.List(ctx, "", 1)
	c.moveTo(items.Checkpoint)
	return err
}

// isEndedBy reports whether an update ends a subscription. An object that is deleted may come back.
func (c *cursor) isEndedBy(u update) bool {
	return u.err != nil && (c.object == nil || u.status != http.StatusNotFound)
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

// compact takes out line ends, which would break an event.
func compact(text []byte) []byte {
	var flat bytes.Buffer
	if bytes.ContainsAny(text, "\r\n") && json.Compact(&flat, text) == nil {
		return flat.Bytes()
	}
	return text
}

// link returns a URI of this resource with some of this package's parameters, as names and values in turn.
func (c *cursor) link(relations string, parameters ...string) string {
	u := c.base
	query := c.base.Query()
	for i := 0; i < len(parameters); i += 2 {
		query.Set(parameters[i], parameters[i+1])
	}
	if c.collection != nil && c.max != defaultMaxItems {
		query.Set("max", strconv.Itoa(c.max))
	}
	u.RawQuery = query.Encode()
	return formatLink(u.String(), relations)
}

func formatLink(uri, relations string) string {
	if strings.Contains(relations, " ") {
		return fmt.Sprintf(`<%s>; rel="%s"`, uri, relations)
	}
	return fmt.Sprintf("<%s>; rel=%s", uri, relations)
}

// fields are the headers that go with an update that is pushed, or multiplexed.
func (c *cursor) fields(u update) map[string]string {
	fields := map[string]string{}
	switch {
	case c.isEndedBy(u): // there is no position to go on from
	case c.object != nil:
		fields["ETag"] = c.position
	default:
		fields["Link"] = c.link("changes", "after", c.position)
		if u.previous != "" {
			fields["Link"] += ", " + c.link("prev-changes", "after", u.previous)
		}
	}
	if u.stale != "" {
		fields["Stale"] = u.stale
	}
	return fields
}

// waker turns wake-ups into a channel. Those that come while one is waiting count as one.
type waker chan struct{}

func newWaker() waker { return make(waker, 1) }

func (w waker) wake() { wakeup.Nudge(w) }

func (c *cursor) mode() string {
	if c.object != nil {
		return "value"
	}
	return "changes"
}
