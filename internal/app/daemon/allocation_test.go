//go:build !race

package daemon_test

import (
	"bytes"
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"
)

// readUntil allocates nothing, so that what the test counts is the daemon's.
func readUntil(conn net.Conn, buffer, end []byte) ([]byte, error) {
	for buffer = buffer[:0]; !bytes.Contains(buffer, end); {
		n, err := conn.Read(buffer[len(buffer):cap(buffer)])
		if err != nil {
			return buffer, err
		}
		buffer = buffer[:len(buffer)+n]
	}
	return buffer, nil
}

// constantBackend gives every call one reply, and returns its address.
func constantBackend(t *testing.T, reply string) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	response := fmt.Appendf(nil, "HTTP/1.1 200 OK\r\nContent-Type: text/xml\r\nContent-Length: %d\r\n\r\n%s", len(reply), reply)
	serve := func(conn net.Conn) {
		defer conn.Close()
		for buffer, end := make([]byte, 4096), []byte("</methodCall>"); ; {
			if _, err := readUntil(conn, buffer, end); err != nil {
				return
			}
			if _, err := conn.Write(response); err != nil {
				return
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return listener.Addr().String()
}

// The count is the whole process's, so this test is not parallel. It takes in net/http, the store and the backend's client.
func TestAllocationsForARequest(t *testing.T) {
	backend := constantBackend(t, xmlrpcReply("<int>7</int>"))
	g := newGateway(t, "")
	g.level = "warn"
	g.serve("[[endpoint]]\npath = '/hot'\nbackend = 'xmlrpc+http://" + backend + "/'")
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.url, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	const runs = 500
	confirm := xmlrpcCall("orders.confirm", "<int>1001</int>", "<string>by the night shift</string>")
	numbered := func(n int) string { return "Reference: order-" + strconv.Itoa(n) + "\r\n" }
	for _, c := range []struct {
		name, verb, body string
		header           func(int) string
		most             float64
	}{
		{"a call without a Reference", "POST", confirm, func(int) string { return "" }, 145},
		{"a call with a new Reference", "POST", confirm, numbered, 235},
		{"a replay", "POST", confirm, numbered, 58},
		{"a POLL", "POLL", "", numbered, 38},
	} {
		var requests [][]byte
		for n := range runs + 1 {
			requests = append(requests, fmt.Appendf(nil, "%s /hot HTTP/1.1\r\nHost: 127.0.0.1\r\n%sContent-Length: %d\r\n\r\n%s", c.verb, c.header(n), len(c.body), c.body))
		}
		buffer, end, want := make([]byte, 4096), []byte("</methodResponse>"), []byte(">7<")
		got := testing.AllocsPerRun(runs, func() {
			if _, err := conn.Write(requests[0]); err != nil {
				t.Fatal(err)
			}
			requests = requests[1:]
			if answer, err := readUntil(conn, buffer, end); err != nil || !bytes.Contains(answer, want) {
				t.Fatalf("%s: %v: %s", c.name, err, answer)
			}
		})
		if got > c.most {
			t.Errorf("%s takes %v allocations, and may take %v", c.name, got, c.most)
		}
	}
}
