package upkeep

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/backoff"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
)

// Only one process can have a bbolt file open, so the daemon writes a backup to
// whoever connects to a socket beside the file. That takes the same rights as
// reading the file, which no HTTP route could ask for.

const (
	socketName = "backup.sock"
	// maxSocketPath is about what every system allows a socket's path.
	maxSocketPath = 100
	// stallTimeout ends a backup that is not being read, since it keeps the file from reusing space.
	stallTimeout = time.Minute
)

// withSocket lends use a path to a directory's socket that is short enough.
func withSocket(dir string, use func(path string) error) error {
	path := filepath.Join(dir, socketName)
	if len(path) <= maxSocketPath || runtime.GOOS != "linux" {
		return use(path)
	}
	opened, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer opened.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", opened.Fd(), socketName))
}

func dial(ctx context.Context, dir string) (conn net.Conn, err error) {
	err = withSocket(dir, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

func listen(ctx context.Context, dir string) (listener net.Listener, err error) {
	path := filepath.Join(dir, socketName)
	_ = os.Remove(path) // a killed daemon's
	err = withSocket(dir, func(short string) (err error) {
		listener, err = new(net.ListenConfig).Listen(ctx, "unix", short)
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.(*net.UnixListener).SetUnlinkOnClose(false) // the short path may by then name something else
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// OfferBackups serves [Backup] for a store that is open in dir, until stop is called.
func OfferBackups(s *bolt.Store, dir string, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	listener, err := listen(ctx, dir)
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
		_ = errors.Join(listener.Close(), os.Remove(filepath.Join(dir, socketName))) // the next start removes it too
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
