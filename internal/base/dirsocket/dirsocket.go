// Package dirsocket makes Unix sockets in a directory whose path may be long. Only their owner can connect.
package dirsocket

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

// maxPath is about what every system allows a socket's path.
const maxPath = 100

// withShortPath lends use a path to a socket that is short enough.
func withShortPath(dir, name string, use func(path string) error) error {
	path := filepath.Join(dir, name)
	if len(path) <= maxPath || runtime.GOOS != "linux" {
		return use(path)
	}
	opened, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer opened.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", opened.Fd(), name))
}

// Dial connects to a directory's socket.
func Dial(ctx context.Context, dir, name string) (conn net.Conn, err error) {
	err = withShortPath(dir, name, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

// Listen replaces a socket that a killed process has left. Closing the listener removes it.
func Listen(ctx context.Context, dir, name string) (net.Listener, error) {
	l := listener{path: filepath.Join(dir, name)}
	_ = os.Remove(l.path) // there is usually none
	err := withShortPath(dir, name, func(short string) (err error) {
		l.Listener, err = new(net.ListenConfig).Listen(ctx, "unix", short)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.Listener.(*net.UnixListener).SetUnlinkOnClose(false) // the short path may by then name something else
	if err := os.Chmod(l.path, 0o600); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

type listener struct {
	net.Listener
	path string
}

func (l listener) Close() error { return errors.Join(l.Listener.Close(), os.Remove(l.path)) }
