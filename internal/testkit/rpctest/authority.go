package rpctest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"path/filepath"
	"testing"
	"time"
)

// Authority issues certificates. Each is in a file, together with its key.
type Authority struct {
	// File has the authority's own certificate.
	File string

	t    testing.TB
	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// NewAuthority makes one that nothing trusts yet.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{t: t}
	a.File = a.issue(&x509.Certificate{Subject: pkix.Name{CommonName: "test authority"}, IsCA: true, BasicConstraintsValid: true})
	return a
}

// Issue returns the file of a certificate that serves a client, or a server on loopback.
func (a *Authority) Issue(subject pkix.Name) string {
	return a.issue(&x509.Certificate{Subject: subject, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
}

func (a *Authority) issue(template *x509.Certificate) string {
	template.NotBefore = time.Now().Add(-time.Hour)
	template.NotAfter = time.Now().Add(time.Hour)
	key, keyErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if a.cert == nil {
		a.cert = template
		a.key = key
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, a.cert, &key.PublicKey, a.key)
	private, privateErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(keyErr, certErr, privateErr); err != nil {
		a.t.Fatal(err)
	}
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	return WriteFile(a.t, filepath.Join(a.t.TempDir(), "cert.pem"), string(certPEM)+string(keyPEM))
}
