package daemon

import (
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/demo"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/backend/srgp"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/backend/xmlrpc"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/srgp/rap"
)

// newBackend builds the way out that an endpoint's address names. It connects to
// nothing, and starts nothing. It returns old, which may be nil, if that has a state
// of its own and still fits.
func newBackend(e config.Endpoint, maxReply units.Size, log *slog.Logger, old backend.Backend) (backend.Backend, error) {
	switch e.Address.Protocol {
	case address.XMLRPC:
		return &xmlrpc.Backend{Server: newHTTPServer(e, maxReply)}, nil
	case address.SRGP:
		return &srgp.Backend{Server: newHTTPServer(e, maxReply)}, nil
	case address.Exec, address.Workers:
		if pool, ok := old.(*workers.Pool); ok && pool.Fits(e.Workers.Source) {
			return pool, nil
		}
		return workers.New(e.Workers.Source, int(maxReply), log.With("endpoint", e.Path)), nil
	case address.Demo:
		if kept, ok := old.(*demo.Backend); ok {
			return kept, nil
		}
		return demo.New(log)
	}
	return nil, fmt.Errorf("%s: there is no backend for the protocol %q", e.Path, e.Address.Protocol)
}

func newHTTPServer(e config.Endpoint, maxReply units.Size) httpconn.Server {
	server := e.Address.Server(e.Credentials.TLS, maxReply, e.KeepAlive)
	server.Authorization = e.Credentials.Authorization
	server.RetryOn = e.RetryOn
	return server
}

// newProxy shares its count of requests with the old proxy at its path.
func newProxy(p config.Proxy, old []*proxy.Proxy) *proxy.Proxy {
	busy := new(atomic.Int64)
	for _, replaced := range old {
		if replaced.Path == p.Path {
			busy = replaced.Busy
		}
	}
	return &proxy.Proxy{
		Path:          p.Path,
		Target:        p.Target,
		Transport:     newProxyTransport(p),
		Authorization: p.Credentials.Authorization,
		KeepHost:      p.KeepHost,
		Concurrency:   p.Concurrency,
		Busy:          busy,
	}
}

func newProxyTransport(p config.Proxy) http.RoundTripper {
	if p.Target.Scheme == "rap" {
		return new(rap.Transport)
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.Proxy = nil
	transport.TLSClientConfig = p.Credentials.TLS
	transport.DisableCompression = true
	transport.MaxIdleConnsPerHost = 100
	return transport
}
