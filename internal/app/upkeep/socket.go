package upkeep

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/base/dirsocket"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

// Only one process can have a bbolt file open, so the daemon writes a backup to
// whoever connects to a socket beside the file. That takes the same rights as
// reading the file, which no HTTP route could ask for.

const (
	socketName = "backup.sock"
	// stallTimeout ends a backup that is not being read, since it keeps the file from reusing space.
	stallTimeout = time.Minute
)

func dial(ctx context.Context, dir string) (net.Conn, error) {
	return dirsocket.Dial(ctx, dir, socketName)
}

// OfferBackups serves [Backup] for a store that is open in dir, until stop is called.
func OfferBackups(s *bolt.Store, dir string, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := dirsocket.Listen(ctx, dir, socketName)
	if err != nil {
		log.Warn("srgpd backup will not work until this daemon stops", "error", err)
		return cancel
	}
	var tasks sync.WaitGroup
	tasks.Go(func() {
		backoff.Accept(ctx, listener, func(conn net.Conn) { tasks.Go(func() { send(ctx, s, conn, log) }) })
	})
	return func() {
		cancel()
		_ = listener.Close() // the next start removes it too
		tasks.Wait()
	}
}

func send(ctx context.Context, s *bolt.Store, conn net.Conn, log *slog.Logger) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := writeBackup(ctx, s, deadlineWriter{conn}); err != nil {
		log.Error("a backup failed", "error", err)
		return
	}
	log.Info("a backup was taken")
}

// deadlineWriter gives each write stallTimeout.
type deadlineWriter struct{ net.Conn }

func (p deadlineWriter) Write(data []byte) (int, error) {
	if err := p.SetWriteDeadline(time.Now().Add(stallTimeout)); err != nil {
		return 0, err
	}
	return p.Conn.Write(data)
}
