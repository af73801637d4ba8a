package workers

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/protocol/access"
)

// Listen takes workers that dial in.
type Listen struct {
	Address string
	Keys    []access.Key
	// TLS may be nil.
	TLS *tls.Config
}

func listenTCP(ctx context.Context, address string) (net.Listener, error) {
	return new(net.ListenConfig).Listen(ctx, "tcp", address)
}

func (l Listen) start(p *Pool) error {
	listener, err := p.Listen(p.ctx, l.Address)
	if err != nil {
		return err
	}
	context.AfterFunc(p.accepting, func() { _ = listener.Close() })
	p.tasks.Go(func() {
		backoff.Accept(p.accepting, listener, func(conn net.Conn) { p.tasks.Go(func() { admit(p, conn) }) })
	})
	return nil
}

func admit(p *Pool, conn net.Conn) {
	p.mu.Lock()
	l := p.source.(Listen)
	p.mu.Unlock()
	if l.TLS != nil {
		conn = tls.Server(conn, l.TLS)
	}
	log := p.log.With("worker", conn.RemoteAddr().String())
	joined, err := p.serve(conn, log, replyTimeout, func(key string) bool { return slices.Contains(l.Keys, access.Hash(key)) })
	switch {
	case errors.Is(err, errClosed):
	case joined:
		log.Warn("a worker has left", "cause", err)
	default:
		log.Warn("a worker was not let in", "cause", err)
	}
}
