package rpctest

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
)

// WriteFile writes a file, and makes its directory.
func WriteFile(t testing.TB, path, text string) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

// FreeAddress is for programs that cannot report the port that they were given.
func FreeAddress(t testing.TB) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}
