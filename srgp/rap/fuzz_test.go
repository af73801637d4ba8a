package rap

import (
	"bufio"
	"bytes"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"testing"
	"testing/synctest"
)

const (
	seedRequest  = "\x03\x00\x02\x04http\x01\x0242\x01x\x01q\x01v\x00\x00\x00\x00\x01K\x01v\x00\x00\x00\x00\x01h\x01"
	seedResponse = "\x04\x80\xc8\x01K\x00\x02\x00\x00\x00\x00\x01"
	seedStrings  = "\x01\x02\x01a\x00"
	seedRoutes   = "\x02\x01\x00\x01\x06/:a/*b\x00"
)

func fuzzTables(f *testing.F) *ownTables {
	own, err := newOwnTables([]string{"GET"}, []string{"/u/:id/*rest"})
	if err != nil {
		f.Fatal(err)
	}
	return own
}

func addFrames(f *testing.F) {
	for _, record := range []string{seedRequest, seedResponse, seedStrings, seedRoutes, "\x05" + seedResponse[1:], "\x06", "\x07", abortRecord} {
		f.Add(append(frame{0, flagHead, []byte(record)}.appendTo(nil), "\x00\x01\x40\x00x\x00\x01\x5f\xffp\x00\x00\xc0\x00"...))
	}
}

func FuzzFrame(f *testing.F) {
	addFrames(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bufio.NewReader(bytes.NewReader(data))
		for parsed, err := readFrame(r); err == nil; parsed, err = readFrame(r) {
			again, skip := parsed.appendTo(nil), 0
			if parsed.flags&flagFlow != 0 {
				skip = 2 // Its size means nothing.
			}
			if !bytes.HasPrefix(data[skip:], again[skip:]) {
				t.Fatalf("%q was read as %q", data, again)
			}
			data = data[len(again):]
		}
	})
}

// FuzzRecord checks that whatever a parser accepts means the same when sent on.
func FuzzRecord(f *testing.F) {
	own := fuzzTables(f)
	for _, seed := range []string{seedRequest, seedResponse, seedStrings, seedRoutes} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		first := frame{flags: flagHead, payload: record}
		sent := &http.Request{URL: &url.URL{Path: "/u/1/2"}, Method: "a", Host: "h"}
		var e encoder
		switch first.record() {
		case recordRequest:
			if d := newDecoder(record, own); d.request(sent) != nil {
				return
			}
		case recordResponse:
			d := newDecoder(record, own)
			response, err := d.response() //nolint:bodyclose // It has no body yet.
			if err != nil {
				return
			}
			sent.Header, sent.ContentLength = response.Header, response.ContentLength
		case recordSetString, recordSetRoute:
			var peer peerTables
			if peer.learn(first, own) == nil {
				checkRoutes(t, peer.routes)
			}
			return
		default:
			return
		}
		if err := e.request(sent, sent.ContentLength); err != nil {
			t.Fatalf("what was accepted cannot be sent: %v", err)
		}
		encoded, err := e.finish()
		if err != nil {
			return // Lookups can make it too large.
		}
		var got http.Request
		if d := newDecoder(encoded, own); d.request(&got) != nil || d.rest != "" {
			t.Fatalf("%q cannot be read", encoded)
		}
		if got.Method != sent.Method || got.RequestURI != sent.URL.RequestURI() || got.ContentLength != sent.ContentLength || !reflect.DeepEqual(got.Header["K"], sent.Header["K"]) {
			t.Fatalf("sent %+v, got %+v", sent, got)
		}
	})
}

func checkRoutes(t *testing.T, routes []route) {
	for _, r := range routes {
		r.index = 1
		for _, path := range []string{"/", "/a", "/a/b/", "/a/b/c"} {
			e := encoder{peer: &peerTables{routes: []route{r}}}
			e.route(r.host, path)
			if d := (decoder{rest: string(e.bytes), own: &ownTables{routes: []route{r}}}); d.route() != path {
				t.Fatalf("%+v changes %s", r, path)
			}
		}
	}
}

// FuzzConnection gives each end any bytes. The bubble fails if either hangs or leaves a goroutine.
func FuzzConnection(f *testing.F) {
	own := fuzzTables(f)
	addFrames(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		synctest.Test(t, func(t *testing.T) {
			feed := func(far net.Conn) {
				go func() { _, _ = io.Copy(io.Discard, far) }()
				synctest.Wait()
				_, _ = far.Write(data)
				synctest.Wait()
				far.Close()
			}
			var log bytes.Buffer
			near, far := net.Pipe()
			echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
			go newServerConn(near, own, echo, slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))).serve()
			if feed(far); log.Len() > 0 {
				t.Error(log.String())
			}

			near, far = net.Pipe()
			c := newClientConn(near, own)
			go func() { _ = c.run() }()
			go func() {
				if response, err := c.roundTrip(&http.Request{URL: &url.URL{}}); err == nil {
					_, _ = io.Copy(io.Discard, response.Body)
					response.Body.Close()
				}
			}()
			feed(far)
		})
	})
}
