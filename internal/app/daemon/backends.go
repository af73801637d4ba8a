package daemon

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync/atomic"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/balance"
	"github.com/srgpd/srgpd/internal/backend/demo"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/backend/httprpc"
	"github.com/srgpd/srgpd/internal/backend/odoo"
	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/backend/srgp"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/gateway/proxy"
	"github.com/srgpd/srgpd/srgp/rap"
)

// backendBuilder is what building a backend needs beside its endpoint's settings.
type backendBuilder struct {
	maxReply units.Size
	log      *slog.Logger
	// answered says, by address, whether a backend has answered this process. It outlasts reloads, and may be nil.
	answered map[string]*atomic.Bool
}

// newBalanced is newBackend, for all an endpoint's addresses.
func (b backendBuilder) newBalanced(e config.Endpoint, old backend.Backend) (backend.Backend, error) {
	if e.Address.URL == nil {
		return b.newBackend(e, old)
	}
	var members []balance.Member
	for _, one := range e.EachAddress() {
		own, err := b.newBackend(one, nil)
		if err != nil {
			return nil, err
		}
		members = append(members, balance.Member{Address: one.Address.String(), Backend: own})
	}
	return balance.New(members, old, b.log.With("endpoint", e.Path)), nil
}

// newBackend builds the way out that an endpoint's address names. It connects to
// nothing, and starts nothing. It returns old, which may be nil, if that has a state
// of its own and still fits.
func (b backendBuilder) newBackend(e config.Endpoint, old backend.Backend) (backend.Backend, error) {
	switch e.Address.Protocol {
	case address.XMLRPC, address.JSONRPC, address.JSONRPC1:
		return httprpc.New(e.Address.Protocol, b.newHTTPServer(e), e.Preset.Write), nil
	case address.REST:
		api := rest.API{Server: b.newHTTPServer(e), Spellings: e.Preset.Write}
		if e.IsOdoo() {
			return odoo.New(api, e.Endpoint), nil
		}
		return &rest.Backend{API: api, Routes: e.Routes, Methods: e.RoutedMethods()}, nil
	case address.SRGP:
		return &srgp.Backend{Server: b.newHTTPServer(e)}, nil
	case address.Exec, address.Workers:
		if pool, ok := old.(*workers.Pool); ok && pool.Fits(e.Workers.Source) {
			return pool, nil
		}
		return workers.New(e.Workers.Source, int(b.maxReply), b.log.With("endpoint", e.Path)), nil
	case address.Demo:
		if kept, ok := old.(*demo.Backend); ok {
			return kept, nil
		}
		return demo.New(b.log)
	}
	return nil, fmt.Errorf("%s: there is no backend for the protocol %q", e.Path, e.Address.Protocol)
}

func (b backendBuilder) newHTTPServer(e config.Endpoint) httpconn.Server {
	server := e.Address.Server(e.Credentials.TLS, b.maxReply, e.KeepAlive)
	server.Authorization = e.Credentials.Authorization
	server.Headers = http.Header{}
	for name, value := range e.Headers {
		server.Headers.Set(name, value)
	}
	server.RetryOn = e.RetryOn
	server.RefuseOn = e.RefuseOn
	server.RefusalTime = e.RefusalTime
	server.Busy = e.Preset.Busy
	if b.answered != nil {
		server.HasAnswered = cmp.Or(b.answered[e.Address.String()], server.HasAnswered)
		b.answered[e.Address.String()] = server.HasAnswered
	}
	return server
}

// ignoredProxy says that the environment names a proxy for a backend which is dialled
// directly, or returns "". Taking such a proxy unasked could cut off a backend that works.
func ignoredProxy(e config.Endpoint) (warning string) {
	for _, one := range e.EachAddress() {
		warning = cmp.Or(warning, ignoredProxyAt(one))
	}
	return warning
}

func ignoredProxyAt(e config.Endpoint) string {
	if !e.Address.CanUseProxy() || e.Address.Via != nil {
		return ""
	}
	if proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: e.Address.URL}); proxy == nil {
		return ""
	}
	variable := strings.ToUpper(e.Address.URL.Scheme) + "_PROXY"
	if os.Getenv(variable) == "" {
		variable = strings.ToLower(variable)
	}
	return fmt.Sprintf(`%[1]s is set, and the backend of %[2]s is dialled directly: `+
		`set via_proxy = "env:%[1]s" to use it, or list the host in NO_PROXY`, variable, e.Path)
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
		Scripts:       p.Scripts,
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
