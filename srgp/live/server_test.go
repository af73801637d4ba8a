package live

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

// pipes is a network with no buffers, on which synctest can keep the time.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return &net.TCPAddr{} }
func (p pipes) Close() error   { close(p); return nil }
func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// site serves whatever resource it holds, at every path.
type site struct {
	*testing.T
	client   *http.Client
	resource Resource
}

func inBubble(t *testing.T, resource Resource, test func(*site)) {
	synctest.Test(t, func(t *testing.T) {
		network, s := make(pipes), &site{T: t, resource: resource}
		server := &http.Server{Handler: &Server{Multiplex: "/multi", Resolve: func(*http.Request, *url.URL) (Resource, error) { return s.resource, nil }}}
		go func() { _ = server.Serve(network) }()
		defer server.Close()
		s.client = &http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			network <- far
			return near, nil
		}}}
		test(s)
		s.client.CloseIdleConnections()
	})
}

// open takes headers as names and values in turn.
func (s *site) open(path string, headers ...string) (status int, header http.Header, body io.Reader) {
	request, _ := http.NewRequestWithContext(s.Context(), "GET", "http://site"+path, nil)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := s.client.Do(request)
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = response.Body.Close() })
	return response.StatusCode, response.Header, response.Body
}

func (s *site) set(v *Var, value any) {
	if err := v.Set(value); err != nil {
		s.Fatal(err)
	}
}

// until returns the events up to the first that has some data, or all if the stream ends.
func until(stream io.Reader, data string) (events []streamEvent) {
	_ = readEvents(stream, func(e streamEvent) error {
		if events = append(events, e); e.hasData && e.data == data {
			return io.EOF
		}
		return nil
	})
	return events
}

func TestALongPollEndsAtAChangeOrAfterItsWait(t *testing.T) {
	var v Var
	inBubble(t, &v, func(s *site) {
		s.set(&v, 1)
		_, header, _ := s.open("/v")
		time.AfterFunc(30*time.Second, func() { s.set(&v, 1) })
		time.AfterFunc(400*time.Second, v.Delete)
		for _, c := range []struct{ wait, want string }{{"60", "304 1m0s"}, {"9999", "304 5m0s"}, {"soon", "400 0s"}, {"60", "404 40s"}} {
			began := time.Now()
			status, _, _ := s.open("/v", "If-None-Match", "W/"+header.Get("ETag"), "Wait", c.wait)
			if got := fmt.Sprint(status, " ", time.Since(began)); got != c.want {
				s.Errorf("Wait: %s gave %s, want %s", c.wait, got, c.want)
			}
		}
	})
}

func TestAQuietStreamHasHeartbeatsAndResumesWithoutARepeat(t *testing.T) {
	var v Var
	inBubble(t, &v, func(s *site) {
		s.set(&v, 1)
		_, header, _ := s.open("/v")
		_, _, stream := s.open("/v?stream=1", "Last-Event-ID", header.Get("ETag"))
		time.AfterFunc(50*time.Second, v.Delete)
		// Its opening, its place, three heartbeats, and the deletion.
		if events := until(stream, ""); len(events) != 6 || events[4].id != header.Get("ETag") || events[1].hasData {
			s.Errorf("%+v", events)
		}
	})
}

func TestASlowWatcherSkipsToTheLatestValue(t *testing.T) {
	var v Var
	inBubble(t, &v, func(s *site) {
		s.set(&v, 0)
		_, _, stream := s.open("/v?stream=1")
		for i := range 5000 {
			s.set(&v, i+1)
			time.Sleep(time.Millisecond)
		}
		if events := until(stream, "5000"); len(events) > 3 || events[len(events)-1].data != "5000" {
			s.Errorf("%+v", events)
		}
	})
}

func TestAStalledWatcherIsDropped(t *testing.T) {
	for name, watch := range map[string]func(*site){
		"stream":      func(s *site) { s.open("/v?stream=1") },
		"multiplexed": func(s *site) { s.open("/multi?u=/v&stream=1") },
		"WebSocket":   func(s *site) { s.say(s.dial(), `{"id":1,"type":"subscribe","mode":"value","uri":"/v"}`) },
	} {
		t.Run(name, func(t *testing.T) {
			var v Var
			inBubble(t, &v, func(s *site) {
				s.set(&v, 0)
				watch(s)
				time.Sleep(writeTimeout - time.Second)
				before := v.signal.Watched()
				if time.Sleep(2 * time.Second); !before || v.signal.Watched() {
					s.Errorf("watched before its time was up: %v; after: %v", before, v.signal.Watched())
				}
			})
		})
	}
}

func (s *site) dial() *websocket.Conn {
	conn, _, err := websocket.Dial(s.Context(), "ws://site/multi", &websocket.DialOptions{HTTPClient: s.client, Subprotocols: []string{subprotocol}}) //nolint:bodyclose // the library does
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = conn.CloseNow(); time.Sleep(time.Second) })
	return conn
}

func (s *site) say(conn *websocket.Conn, text string) {
	if err := conn.Write(s.Context(), websocket.MessageText, []byte(text)); err != nil {
		s.Fatal(err)
	}
}

func TestAWebSocketsConversation(t *testing.T) {
	var m Map
	inBubble(t, &m, func(s *site) {
		conn := s.dial()
		for _, c := range []struct{ say, hear string }{
			{`subscribe`, `"type":"error","code":400`},
			{`{"id":"1","type":"subscribe","mode":"value","uri":"/m/"}`, `mode is changes`},
			{`{"id":"2","type":"subscribe","mode":"changes","uri":"/m/?after=old.1"}`, `{"id":"2","type":"subscribed"}`},
			{"", `"code":404`},
			{`{"id":"3","type":"subscribe","mode":"changes","uri":"/m/"}`, `{"id":"3","type":"subscribed"}`},
			{"put", `rel=prev-changes"},"body":[{"id":"a"}]`},
			{`{"id":"4","type":"unsubscribe","mode":"changes","uri":"/m/"}`, `{"id":"4","type":"unsubscribed"}`},
		} {
			if c.say == "put" {
				_ = m.Put("a", struct{}{})
			} else if c.say != "" {
				s.say(conn, c.say)
			}
			if _, got, err := conn.Read(s.Context()); !strings.Contains(string(got), c.hear) {
				s.Errorf("%s: heard %s, %v", c.say, got, err)
			}
		}
		if m.signal.Watched() {
			s.Error("it is still watched")
		}
	})
}

func TestAClientThatStartsOverIsToldOnlyWhatDiffers(t *testing.T) {
	for via := range WebSocket + 1 {
		var old, replacement Map
		for id, m := range map[string][]*Map{"gone": {&old}, "kept": {&old, &replacement}, "a": {&replacement}, "b": {&replacement}, "new": {&replacement}} {
			for _, m := range m {
				_ = m.Put(id, struct{}{})
			}
		}
		inBubble(t, &old, func(s *site) {
			var heard []string
			for event, err := range (&Client{HTTP: s.client, Via: via}).Watch(s.Context(), "http://site/m/?max=2") {
				if heard = append(heard, fmt.Sprint(event.Kind, " ", event.ID)); event.Kind == KindReady {
					s.resource = &replacement
				} else if event.Kind == KindChildRemoved || err != nil {
					break
				}
			}
			if got := strings.Join(heard, ", "); got != "child-added gone, child-added kept, ready , child-added a, child-added b, child-removed gone" {
				s.Errorf("mechanism %d: %s", via, got)
			}
			time.Sleep(time.Minute)
		})
	}
}

// losesAPage is a collection whose second page is gone the first time that it is asked for.
type losesAPage struct {
	Map
	lost bool
}

func (c *losesAPage) List(ctx context.Context, page string, n int) (Items, error) {
	if page != "" && !c.lost {
		c.lost = true
		return Items{}, ErrTooOld
	}
	return c.Map.List(ctx, page, n)
}

func TestAClientStartsOverWhenAPageIsGone(t *testing.T) {
	var collection losesAPage
	for _, id := range []string{"a", "b", "c"} {
		_ = collection.Put(id, struct{}{})
	}
	inBubble(t, &collection, func(s *site) {
		var heard []string
		for event, err := range (&Client{HTTP: s.client, AllPages: true}).Watch(s.Context(), "http://site/m/?max=2") {
			if err != nil {
				s.Fatalf("after %v: %v", heard, err)
			}
			if event.Kind == KindReady {
				break
			}
			heard = append(heard, fmt.Sprint(event.Kind, " ", event.ID))
		}
		if got := strings.Join(heard, ", "); got != "child-added a, child-added b, child-added c" || !collection.lost {
			s.Errorf("heard %s; a page was lost: %v", got, collection.lost)
		}
	})
}
