package httpconn

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
)

// Tunnel dials an http or https URL's host through an HTTP proxy, by CONNECT. Unlike a
// proxy that forwards requests, it fails before anything is sent, and writes no error
// page in the backend's place. config may be nil.
func Tunnel(proxy, target *url.URL, config *tls.Config) Dial {
	dialProxy := TCP(proxy, nil)
	return func(ctx context.Context) (net.Conn, error) {
		socket, err := dialProxy(ctx)
		if err != nil {
			return nil, fmt.Errorf("its proxy: %w", err)
		}
		interrupt := context.AfterFunc(ctx, func() { _ = socket.Close() })
		tunnel, err := openTunnel(ctx, socket, proxy, target, config)
		if !interrupt() {
			err = ctx.Err()
		}
		if err != nil {
			_ = socket.Close()
			return nil, err
		}
		return tunnel, nil
	}
}

func openTunnel(ctx context.Context, socket net.Conn, proxy, target *url.URL, config *tls.Config) (net.Conn, error) {
	address := hostAndPort(target)
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if proxy.User != nil {
		password, _ := proxy.User.Password()
		request.Header.Set("Proxy-Authorization", Basic(proxy.User.Username(), password))
	}
	if err := request.Write(socket); err != nil {
		return nil, fmt.Errorf("its proxy: %w", err)
	}
	// The server speaks only when asked, so nothing of its own is left in this buffer.
	in := bufio.NewReader(io.LimitReader(socket, maxHeader))
	response, err := http.ReadResponse(in, request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, errors.New("its proxy did not answer CONNECT")
	}
	if response.StatusCode/100 != 2 {
		return nil, fmt.Errorf("its proxy answered CONNECT with HTTP %d", response.StatusCode)
	}
	if target.Scheme != "https" {
		return socket, nil
	}

	config = cmp.Or(config, &tls.Config{}).Clone()
	config.ServerName = target.Hostname()
	secure := tls.Client(socket, config)
	return secure, secure.HandshakeContext(ctx)
}
