// Package certs reads TLS certificates from PEM files.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
)

// Pair reads a certificate and its key, which may be in the same file. Given
// neither, it returns none.
func Pair(certFile, keyFile string) ([]tls.Certificate, error) {
	if certFile == "" {
		if keyFile != "" {
			return nil, errors.New("a private key needs its certificate")
		}
		return nil, nil
	}
	cert, certErr := read(certFile)
	key, keyErr := read(cmp.Or(keyFile, certFile))
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and its private key cannot be used: %w", certFile, err)
	}
	return []tls.Certificate{pair}, nil
}

// Pool reads the certificates of authorities. Given no file, it returns nil.
func Pool(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := read(file)
	pool := x509.NewCertPool()
	if err != nil {
		return pool, err
	}
	if !pool.AppendCertsFromPEM(text) {
		return pool, fmt.Errorf("%s holds no certificate in PEM", file)
	}
	return pool, nil
}

// Dialing returns the settings of a TLS client. Any of the files may be left out.
func Dialing(caFile, certFile, keyFile string) (*tls.Config, error) {
	roots, rootsErr := Pool(caFile)
	pair, pairErr := Pair(certFile, keyFile)
	config := &tls.Config{RootCAs: roots, Certificates: pair, ClientSessionCache: tls.NewLRUClientSessionCache(0)}
	return config, cmp.Or(rootsErr, pairErr)
}

func read(file string) ([]byte, error) {
	text, err := os.ReadFile(file)
	return xmlscan.Unicode(text), err
}

// Rejected reports whether a server turned down our certificate, or our lack of
// one. In TLS 1.3 that news comes after the handshake seems done, but the server
// has read nothing that we wrote.
func Rejected(err error) bool {
	op, _ := errors.AsType[*net.OpError](err)
	return op != nil && op.Op == "remote error" && strings.Contains(op.Err.Error(), "certificate")
}
