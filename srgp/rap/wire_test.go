package rap_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/srgpd/srgpd/srgp/rap"
)

// These vectors are worked out from the specification and from a reading of
// linkdata/rap. None was captured from another implementation.
const (
	null  = "\x00\x00"
	empty = "\x00\x01"

	// The third byte of a header, for an id below 256.
	reserved, head, body, headBody = 0x00, 0x20, 0x40, 0x60
	ack, final, finalAck           = 0x80, 0xc0, 0xe0

	getRoot = "\x03" + "\x03GET" + "\x04http" + "\x00\x01/" + null + null + "\x01h" + "\x00"
	emptyOK = "\x04" + "\x80\xc8" + null + "\x00"
	ping    = "\x00\x00\x5f\xff"
	pong    = "\x00\x00\x7f\xff"
)

func wire(bits, id byte, payload string) string {
	return string([]byte{byte(len(payload) >> 8), byte(len(payload)), bits, id}) + payload
}

// rawPeer is the other end, played byte by byte.
type rawPeer struct {
	net.Conn
	t *testing.T
}

func (p rawPeer) send(frames ...string) { say(p, strings.Join(frames, "")) }

func (p rawPeer) expect(frames ...string) {
	p.t.Helper()
	want := strings.Join(frames, "")
	got := make([]byte, len(want))
	if _, err := io.ReadFull(p, got); err != nil || string(got) != want {
		p.t.Fatalf("got  %q, %v\nwant %q", got, err, want)
	}
}

func (p rawPeer) expectPanic(want string) {
	p.t.Helper()
	rest, _ := io.ReadAll(p)
	if _, text, ok := strings.Cut(string(rest), "\x1f\xff"); !ok || !strings.Contains(text, want) {
		p.t.Errorf("got %.200q; want a panic frame with %q", rest, want)
	}
}

func rawGateway(t *testing.T, s *rap.Server) rawPeer {
	n := newMemoryNetwork()
	serve(t, s, n)
	return rawPeer{must(n.dial(t.Context(), "", "")), t}
}

func rawUpstream(t *testing.T) (*rap.Transport, rawPeer) {
	near, far := net.Pipe()
	transport := &rap.Transport{Dial: func(context.Context, string, string) (net.Conn, error) { return near, nil }}
	t.Cleanup(func() { transport.Close() })
	return transport, rawPeer{far, t}
}

func describe(w http.ResponseWriter, r *http.Request) {
	text, _ := io.ReadAll(r.Body)
	w.Header().Set("Content-Type", "t")
	fmt.Fprint(w, r.Method, r.RequestURI, r.Header["K"], string(text))
}

func TestServerOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &rap.Server{Handler: http.HandlerFunc(describe), Strings: []string{"POST"}, Routes: []string{"/u/:id"}}
		peer := rawGateway(t, s)
		peer.send("\x00\x02\x5f\xffhi", "\x00\x01\x3f\xffx", "\xff\xff\x9f\xff", "\xff\xff\xa0\x07") // A ping, and reserved frames.
		peer.expect("\x00\x02\x7f\xffhi")

		peer.send(wire(head, 7, "\x01"+"\x02\x0cContent-Type"+"\x00"),
			wire(headBody, 7, "\x03"+"\x00\x02"+empty+"\x01\x0242"+"\x01q\x03a b"+null+null+"\x01K\x01v"+null+null+null+"\x08"+"ab"))
		peer.expect(wire(ack, 7, ""), wire(head, 7, "\x01\x02\x04POST\x00"), wire(head, 7, "\x02\x01"+empty+"\x06/u/:id\x00"), wire(ack, 7, ""))
		peer.send(wire(head, 7, "\x80user"), wire(reserved, 7, "x"), wire(body, 7, "cd"))
		peer.expect(strings.Repeat(wire(ack, 7, ""), 3),
			wire(headBody, 7, "\x04\x80\xc8"+"\x00\x02\x01t"+null+null+"\x2c"+"POST/u/42?q=a+b[v]abcd"), wire(final, 7, ""))

		// The id serves again after the handshake, and now carries a pause.
		s.Pause()
		peer.send(wire(finalAck, 7, ""), wire(head, 7, getRoot))
		peer.expect(wire(ack, 7, ""), wire(head, 7, "\x05\x81\xf7"+"\x0bRap-Refused\x011"+null+null+"\x00"))
		peer.send(wire(final, 7, ""))
		synctest.Wait()
		s.Resume()
		peer.expect(wire(head, 7, "\x06"), wire(finalAck, 7, ""))

		peer.expect(ping)
		if rest := must(io.ReadAll(peer)); len(rest) != 0 {
			t.Errorf("a silent peer got %q before it was dropped", rest)
		}
	})
}

func TestTransportOnTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport, peer := rawUpstream(t)
		first := getLater(t.Context(), transport, "/")
		peer.expect("\x00\x14\x20\x00" + getRoot)
		peer.send(wire(head, 0, "\x01\x80\x80\x03GET\x00"), wire(head, 0, "\x02\x01\x05other\x03/*a"+"\x02\x01h\x06/u/:id\x00"),
			wire(head, 0, "\x04\x64"+null+"\x01"), wire(headBody, 0, "\x04\x80\xc8"+null+"\x01"+"a"),
			wire(body, 0, ""), wire(headBody, 0, "\xffuser"), wire(body, 0, "b"))
		peer.expect(strings.Repeat(wire(ack, 0, ""), 7))
		peer.send(wire(final, 0, ""))
		peer.expect(wire(finalAck, 0, ""))
		(<-first).want(t, "ab")

		// A pause without the promise refuses later requests, and not its own.
		second := getLater(t.Context(), transport, "/u/42")
		peer.expect(wire(head, 1, "\x03"+"\x00\x80\x80"+"\x04http"+"\x02\x0242"+null+null+"\x01h\x00"))
		peer.send(wire(head, 1, "\x05\x81\xf7"+null+"\x00"), wire(final, 1, ""))
		peer.expect(wire(ack, 1, ""), wire(finalAck, 1, ""))
		(<-second).wantMaybeRan(t)
		get(t.Context(), transport, "/").wantNotSent(t, rap.ErrPaused)
		peer.send(wire(head, 9, "\x06"))
		peer.expect(wire(ack, 9, ""), ping)
		peer.send(pong)

		third := getLater(t.Context(), transport, "/")
		synctest.Wait()
		peer.send("\x00\x05\x1f\xff\x04oops")
		if a := <-third; a.err == nil || a.err.Error() != `rap: the peer panicked: "oops"` {
			t.Errorf("got %v", a.err)
		}
	})
}

func TestSenderKeepsToTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer := rawGateway(t, &rap.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			for flush(w); r.Context().Err() == nil; flush(w) {
				say(w, "x")
			}
		})})
		peer.send(wire(head, 1, getRoot))
		peer.expect(wire(ack, 1, ""), wire(head, 1, "\x04\x80\xc8"+null+"\x01"), strings.Repeat(wire(body, 1, "x"), 7), ping)
		peer.send(wire(ack, 1, ""))
		peer.expect(wire(body, 1, "x"), ping)
	})
}

func TestWritesAreCoalesced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport, peer := rawUpstream(t)
		for range 100 {
			getLater(t.Context(), transport, "/")
		}
		synctest.Wait()
		// Each read of a net.Pipe takes one write: the one under way, and then all the rest.
		buffer, want := make([]byte, 1<<16), 100*len(wire(head, 0, getRoot))
		n := must(peer.Read(buffer))
		if n < want {
			n += must(peer.Read(buffer))
		}
		if n != want {
			t.Errorf("two writes carried %d bytes of %d", n, want)
		}
	})
}

func TestGatewayThatBreaksTheProtocol(t *testing.T) {
	open := wire(head, 1, getRoot)
	var tables string
	for i := range 40 {
		tables += wire(head, 1, "\x01"+string(rune(2+i))+"\xff\xff"+strings.Repeat("s", 0x7fff)+"\x00")
	}
	for want, frames := range map[string]string{
		"the limit is 65532":      "\xff\xff\x40\x01",
		"invalid record":          wire(head, 1, "\x00"),
		"data but no request":     wire(body, 1, "x"),
		"0x03 out of place":       open + open,
		"0x02 out of place":       wire(head, 1, "\x02\x00"),
		"overran its window":      open + strings.Repeat(wire(body, 1, "x"), 9),
		"after its final":         open + wire(final, 1, "") + wire(body, 1, "x"),
		"two final frames":        open + wire(final, 1, "") + wire(final, 1, ""),
		"cut short":               wire(head, 1, getRoot[:9]),
		"integer is":              wire(head, 1, getRoot[:len(getRoot)-1]+strings.Repeat("\xff", 11)),
		"string 5 was never set":  wire(head, 1, "\x03\x00\x05"),
		"route 5 was never set":   wire(head, 1, "\x03\x03GET"+empty+"\x05"),
		"set twice":               wire(head, 1, "\x01\x02\x01a\x02\x01b\x00"),
		"reserved index":          wire(head, 1, "\x01\x01\x01a\x00"),
		"the limit is 1048576":    tables,
		"expands to more than 10": wire(head, 1, "\x03\x03GET"+empty+"\x00\x01/"+"\xff\xff"+strings.Repeat("k", 0x7fff)+strings.Repeat(empty, 99)),
	} {
		t.Run(want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				peer := rawGateway(t, &rap.Server{Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })})
				go peer.send(frames)
				peer.expectPanic(want)
			})
		})
	}
}

func TestUpstreamThatBreaksTheProtocol(t *testing.T) {
	for want, frames := range map[string]string{
		"0x03 out of place":        wire(head, 0, getRoot),
		"not a pattern":            wire(head, 0, "\x02\x01"+empty+"\x01x\x00"),
		"cut short":                wire(head, 0, emptyOK[:3]),
		"status 99":                wire(head, 0, "\x04\x63"+null+"\x00"),
		"a header has":             wire(head, 0, "\x04\x80\xc8\x01A\x01\n"+null+null+"\x00"),
		"before any response":      wire(body, 0, "x"),
		"0x04 out of place":        wire(head, 0, "\x04\x80\xc8"+null+"\x01") + wire(head, 0, emptyOK),
		"no valid HTTP response":   wire(headBody, 0, "\x07nonsense\r\n\r\n"),
		"did not answer a ping in": "",
	} {
		t.Run(want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				transport, peer := rawUpstream(t)
				later := getLater(t.Context(), transport, "/")
				peer.expect(wire(head, 0, getRoot))
				peer.send(frames)
				a := <-later
				if a.wantMaybeRan(t); !strings.Contains(fmt.Sprint(a.err), want) {
					t.Errorf("got %v", a.err)
				}
			})
		})
	}
}

func TestBodyBeyondTheResponseEndsTheExchange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		transport, peer := rawUpstream(t)
		later := getLater(t.Context(), transport, "/")
		peer.expect(wire(head, 0, getRoot))
		peer.send(wire(head, 0, emptyOK))
		(<-later).want(t, "")
		peer.send(wire(body, 0, "x"))
		peer.expect(wire(ack, 0, ""), wire(final, 0, ""))
	})
}

func TestInvalidRequestGetsA400(t *testing.T) {
	for _, fields := range []string{
		"\x00\x03/.." + null,
		"\x00\x01/" + null + "\x01A\x02\r\n" + null,
		"\x00\x01/" + null + "\x0aRap-Target\x06/admin" + null,
	} {
		synctest.Test(t, func(t *testing.T) {
			peer := rawGateway(t, &rap.Server{Handler: http.HandlerFunc(describe)})
			peer.send(wire(head, 1, "\x03\x03GET"+empty+fields+null+null+"\x00"))
			peer.expect(wire(ack, 1, ""))
			must(io.CopyN(io.Discard, peer, 2))
			peer.expect("\x60\x01" + "\x04\x81\x90")
		})
	}
}

func TestPeerThatNeverReadsIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer := rawGateway(t, &rap.Server{Handler: http.HandlerFunc(describe)})
		large := []byte("\x80\x00\x5f\xff" + strings.Repeat("p", 0x8000))
		for range 256 {
			if _, err := peer.Write(large); err != nil {
				return
			}
		}
		t.Error("8 MiB of pongs were kept")
	})
}
