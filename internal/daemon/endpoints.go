package daemon

import (
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/demo"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/backend/xmlrpc"
	"github.com/srgpd/srgpd/internal/config"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/internal/engine"
	"github.com/srgpd/srgpd/internal/format"
	"github.com/srgpd/srgpd/xpc"
)

// endpoints are the configured endpoints, as the gateway and the engine see them.
type endpoints struct {
	served []*endpoint.Endpoint
	lanes  []engine.Endpoint
}

// newEndpoints connects to nothing yet.
func newEndpoints(c *config.Config, secret []byte) (all endpoints, err error) {
	codec := &format.Codec{Limits: xpc.Limits{Depth: c.Limits.Depth, Digits: c.Limits.Digits}}
	for _, e := range c.Endpoints {
		served := &endpoint.Endpoint{
			Path: e.Path, MovedTo: e.MovedTo, Wait: e.Wait.Duration, QueueTimeout: e.QueueTimeout.Duration,
			Idempotent: endpoint.NewMethods(e.Idempotent), Attempts: e.Attempts, Aliases: e.Aliases,
			Codec: codec, Secret: secret,
		}
		if e.Timezone != "UTC" {
			served.Zone = e.Timezone
		}
		all.served = append(all.served, served)
		if e.Backend == "" {
			continue
		}
		if served.Backend, err = newBackend(c, e, codec); err != nil {
			return all, err
		}
		all.lanes = append(all.lanes, engine.Endpoint{
			Path: e.Path, Backend: served.Backend, Concurrency: e.Concurrency, Queue: e.Queue, Timeout: e.Timeout.Duration,
		})
	}
	return all, nil
}

func newBackend(c *config.Config, e config.Endpoint, codec *format.Codec) (backend.Backend, error) {
	address, err := config.ParseBackend(e.Backend)
	if err != nil {
		return nil, err
	}
	if address.Protocol == "demo" {
		return &demo.Backend{Codec: codec}, nil
	}
	client := httpconn.New(httpconn.TCP(address.URL, nil), c.Limits.Reply, e.KeepAlive)
	return xmlrpc.New(address.URL, client, codec, e.RetryOn), nil
}

func (all endpoints) close() {
	for _, e := range all.served {
		if e.Backend != nil {
			e.Backend.Close()
		}
	}
}
