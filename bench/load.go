//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

// ask appends one request, and returns it with what the answer must hold.
type ask func(request []byte) (_ []byte, want string)

func appendRequest(request []byte, line, headers, body string) []byte {
	return fmt.Appendf(request, "%s HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n%s", line, headers, len(body), body)
}

func xmlrpcCall(method string, number int) string {
	return `<?xml version="1.0"?><methodCall><methodName>` + method + `</methodName><params><param><value><int>` + strconv.Itoa(number) +
		`</int></value></param><param><value><string>confirmed by the night shift</string></value></param></params></methodCall>`
}

// newReference is random, like a UUID, which is the hard case for an index.
func newReference() string { return fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64()) }

func numbered(request []byte, headers string, number int) ([]byte, string) {
	return appendRequest(request, "POST /RPC2", headers+"Content-Type: text/xml\r\n", xmlrpcCall("orders.confirm", number)), "<int>" + strconv.Itoa(number) + "<"
}

func plainCall(request []byte) ([]byte, string) { return numbered(request, "", rand.IntN(1e9)) }

func newCall(request []byte) ([]byte, string) {
	return numbered(request, "Reference: "+newReference()+"\r\n", rand.IntN(1e9))
}

// caller is a kept-alive connection. net/http's client would take much of the CPU that is being measured.
type caller struct {
	net.Conn
	in            *bufio.Reader
	request, body []byte
}

func dial(s *server) *caller {
	conn := must(new(net.Dialer).DialContext(context.Background(), "tcp", s.address))
	return &caller{Conn: conn, in: bufio.NewReader(conn)}
}

func (c *caller) exchange(next ask) error {
	var want string
	c.request, want = next(c.request[:0])
	if _, err := c.Write(c.request); err != nil {
		return err
	}
	line, err := c.in.ReadSlice('\n')
	ok := bytes.HasPrefix(line, []byte("HTTP/1.1 200"))
	length := 0
	for err == nil && len(line) > 2 {
		line, err = c.in.ReadSlice('\n')
		if name, value, _ := bytes.Cut(line, []byte(":")); bytes.EqualFold(name, []byte("content-length")) {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value)))
		}
	}
	if err == nil {
		c.body = slices.Grow(c.body[:0], length)[:length]
		_, err = io.ReadFull(c.in, c.body)
	}
	if err == nil && (!ok || !bytes.Contains(c.body, []byte(want))) {
		err = fmt.Errorf("wanted %s, and got %.300s", want, c.body)
	}
	return err
}

// sample is one measurement. Its times are in milliseconds.
type sample struct {
	calls          int
	rate, p50, p99 float64
}

// load keeps so many connections busy for a period.
func load(s *server, connections int, next ask) sample {
	callers := make([]*caller, connections)
	for i := range callers {
		callers[i] = dial(s)
		defer callers[i].Close()
	}
	times := make([][]time.Duration, connections)
	errs := make([]error, connections)
	began := time.Now()
	var running sync.WaitGroup
	for i, c := range callers {
		running.Go(func() {
			_ = c.SetDeadline(began.Add(*period + time.Minute)) // it is open
			for last := time.Now(); last.Sub(began) < *period && errs[i] == nil; {
				errs[i] = c.exchange(next)
				now := time.Now()
				times[i] = append(times[i], now.Sub(last))
				last = now
			}
		})
	}
	running.Wait()
	took := time.Since(began)
	check(errors.Join(slices.Compact(errs)...))
	all := slices.Concat(times...)
	slices.Sort(all)
	return sample{len(all), float64(len(all)) / took.Seconds(), all[len(all)/2].Seconds() * 1e3, all[len(all)*99/100].Seconds() * 1e3}
}

// loadOnce is load, for calls that must each reach the backend once.
func loadOnce(s, backend *server, connections int, next ask) sample {
	before := figure(backend.get("/"), "runs")
	measured := load(s, connections, next)
	if runs := int(figure(backend.get("/"), "runs") - before); runs != measured.calls {
		check(fmt.Errorf("%d calls made %d runs", measured.calls, runs))
	}
	return measured
}

// inRounds measures once to warm up, and then for the record.
func inRounds(measure func(), rows ...*row) {
	measure()
	for _, r := range rows {
		r.ours = nil
		r.theirs = nil
	}
	for range *rounds {
		measure()
	}
	for _, r := range rows {
		r.print()
	}
}
