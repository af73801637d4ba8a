package rpctest

import (
	"context"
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
	t.Cleanup(func() {
		_ = listener.Close()
		r.Switch("")
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			r.forward(t.Context(), near)
		}
	}()
	return r
}

// forward holds the lock while it dials, so that Switch misses no connection.
func (r *Relay) forward(ctx context.Context, near net.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	far, err := new(net.Dialer).DialContext(ctx, "tcp", r.target)
	if err != nil {
		_ = near.Close()
		return
	}
	r.open = append(r.open, near, far)
	go copyAndClose(near, far)
	go copyAndClose(far, near)
}

func copyAndClose(to, from net.Conn) {
	_, _ = io.Copy(to, from)
	_ = to.Close()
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
