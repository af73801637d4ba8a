package rpctest

import (
	"io"
	"net"
	"sync"
	"testing"
)

// Relay forwards TCP connections, and can cut them as a network would.
type Relay struct {
	Address string

	mu     sync.Mutex
	target string
	open   []net.Conn
}

// NewRelay starts one on loopback, until the test ends.
func NewRelay(t testing.TB, target string) *Relay {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Address: listener.Addr().String(), target: target}
	t.Cleanup(func() { _ = listener.Close(); r.Switch("") })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			r.mu.Lock()
			if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", r.target); err != nil {
				_ = near.Close()
			} else {
				r.open = append(r.open, near, far)
				go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
				go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
			}
			r.mu.Unlock()
		}
	}()
	return r
}

// Switch cuts every connection, and sends new ones to target, or with "" nowhere.
func (r *Relay) Switch(target string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.open {
		_ = conn.Close()
	}
	r.target = target
	r.open = nil
}
