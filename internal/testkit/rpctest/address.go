package rpctest

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// The system picks no port in this range by itself, for a listener or for a connection's own end.
const (
	firstPort = 12_000
	ports     = 20_000
)

// FreeAddress returns one on loopback that is the test's alone until it ends, even while nothing listens
// there. It is for a server that is to be down, to start again, or that cannot report its port.
func FreeAddress(t testing.TB) string {
	var err error
	for range 100 {
		address := "127.0.0.1:" + strconv.Itoa(firstPort+rand.IntN(ports))
		err = reserve(t, address)
		if err == nil {
			return address
		}
	}
	t.Fatal(err)
	return ""
}

// reserve holds the UDP port of the same number, which keeps away the tests of other processes too.
func reserve(t testing.TB, address string) error {
	lock, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", address)
	if err != nil {
		return err
	}
	t.Cleanup(func() { _ = lock.Close() })
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address)
	if err != nil {
		return err
	}
	return listener.Close()
}

// Listen listens on an address from [FreeAddress]. A program that is just being started
// holds a copy of every socket for a moment, so one that was closed may still seem to be in use.
func Listen(t testing.TB, address string) (listener net.Listener) {
	t.Helper()
	Eventually(t, address+" is free", func() bool {
		listener, _ = new(net.ListenConfig).Listen(t.Context(), "tcp", address)
		return listener != nil
	})
	return listener
}
