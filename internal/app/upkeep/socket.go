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
	// longestSocket is about what every system allows a socket's path.
	longestSocket = 100
	// stall ends a backup that is not being read, since it keeps the file from reusing space.
	stall = time.Minute
)

// withSocket lends use a path to a directory's socket that is short enough.
func withSocket(dir string, use func(path string) error) error {
	path := filepath.Join(dir, socketName)
	if len(path) <= longestSocket || runtime.GOOS != "linux" {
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

// OfferBackups serves [Backup] for a store that is open in dir, until stop is called.
func OfferBackups(s *bolt.Store, dir string, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	path := filepath.Join(dir, socketName)
	_ = os.Remove(path) // a killed daemon's
	var listener net.Listener
	err := withSocket(dir, func(short string) (err error) {
		listener, err = new(net.ListenConfig).Listen(ctx, "unix", short)
		if err == nil {
			listener.(*net.UnixListener).SetUnlinkOnClose(false)
			err = os.Chmod(path, 0o600)
			if err != nil {
				err = errors.Join(err, listener.Close())
			}
		}
		return err
	})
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
		_ = errors.Join(listener.Close(), os.Remove(path)) // the next start removes it too
		tasks.Wait()
	}
}

func send(ctx context.Context, s *bolt.Store, conn net.Conn, log *slog.Logger) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if err := write(ctx, s, paced{conn}); err != nil {
		log.Error("a backup failed", "error", err)
	} else {
		log.Info("a backup was taken")
	}
}

type paced struct{ net.Conn }

func (p paced) Write(data []byte) (int, error) {
	if err := p.SetWriteDeadline(time.Now().Add(stall)); err != nil {
		return 0, err
	}
	return p.Conn.Write(data)
}
