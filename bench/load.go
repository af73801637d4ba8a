//go:build linux

package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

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

// exchange makes one request, and checks its answer.
func (c *caller) exchange(next requests) error {
	var want string
	c.request, want = next(c.request[:0])
	if _, err := c.Write(c.request); err != nil {
		return err
	}
	status, err := c.in.ReadSlice('\n')
	if err != nil {
		return err
	}
	ok := bytes.HasPrefix(status, []byte("HTTP/1.1 200"))
	length, err := c.readHeaders()
	if err != nil {
		return err
	}
	c.body = slices.Grow(c.body[:0], length)[:length]
	if _, err := io.ReadFull(c.in, c.body); err != nil {
		return err
	}
	if !ok || !bytes.Contains(c.body, []byte(want)) {
		return fmt.Errorf("wanted %s, and got %.300s", want, c.body)
	}
	return nil
}

// readHeaders returns the body's length.
func (c *caller) readHeaders() (length int, err error) {
	for {
		line, err := c.in.ReadSlice('\n')
		if err != nil || len(line) <= len("\r\n") {
			return length, err
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		if bytes.EqualFold(name, []byte("content-length")) {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(value)))
		}
	}
}

// keepCalling makes one request after another for the period, and returns how long each took.
func (c *caller) keepCalling(began time.Time, next requests) ([]time.Duration, error) {
	if err := c.SetDeadline(began.Add(*period + time.Minute)); err != nil {
		return nil, err
	}
	var times []time.Duration
	for last := time.Now(); last.Sub(began) < *period; {
		if err := c.exchange(next); err != nil {
			return nil, err
		}
		now := time.Now()
		times = append(times, now.Sub(last))
		last = now
	}
	return times, nil
}

// sample is one measurement. Its times are in milliseconds.
type sample struct {
	calls          int
	rate, p50, p99 float64
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }

// load keeps so many connections busy for a period.
func load(s *server, connections int, next requests) sample {
	return loadAll([]*server{s}, connections, next)
}

// loadAll shares the connections among servers.
func loadAll(servers []*server, connections int, next requests) sample {
	callers := make([]*caller, connections)
	for i := range callers {
		callers[i] = dial(servers[i%len(servers)])
		defer callers[i].Close()
	}
	times := make([][]time.Duration, connections)
	errs := make([]error, connections)
	began := time.Now()
	var running sync.WaitGroup
	for i, c := range callers {
		running.Go(func() { times[i], errs[i] = c.keepCalling(began, next) })
	}
	running.Wait()
	took := time.Since(began)
	check(errors.Join(slices.Compact(errs)...))

	all := slices.Concat(times...)
	slices.Sort(all)
	return sample{
		calls: len(all),
		rate:  float64(len(all)) / took.Seconds(),
		p50:   milliseconds(all[len(all)/2]),
		p99:   milliseconds(all[len(all)*99/100]),
	}
}

// loadOnce is load, for calls that must each reach the backend once.
func loadOnce(s, backend *server, connections int, next requests) sample {
	return loadAcross([]*server{s}, backend, connections, next)
}

func loadAcross(servers []*server, backend *server, connections int, next requests) sample {
	before := backend.runs()
	measured := loadAll(servers, connections, next)
	if runs := backend.runs() - before; runs != measured.calls {
		check(fmt.Errorf("%d calls made %d runs", measured.calls, runs))
	}
	return measured
}
