package config

import (
	"cmp"
	"crypto/tls"
	"os/exec"
	"path/filepath"
	"reflect"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/workers"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/certs"
)

// Workers is an endpoint's [endpoint.workers] table.
type Workers struct {
	Processes int      `toml:"processes"`
	Keys      []string `toml:"keys"`
	Cert      string   `toml:"cert"`
	Key       string   `toml:"key"`

	// Source is made from the above, and from the backend's address. It is nil for any other kind of backend.
	Source workers.Source
}

func (l *loader) checkWorkers(endpoint string, e *Endpoint) {
	key := endpoint + ".workers"
	w := &e.Workers
	forListener := w.Keys != nil || w.Cert+w.Key != ""
	switch protocol := e.Address.Protocol; {
	case protocol != address.Exec && w.Processes != 0:
		l.problem(key+".processes", "processes is for an exec: backend")
	case protocol != address.Workers && forListener:
		l.problem(key, "keys, cert and key are for a workers:// backend")
	case protocol != address.Exec && protocol != address.Workers:
	case !reflect.ValueOf(e.Credentials).IsZero():
		l.problem(endpoint+".credentials", "workers are sent no credentials: each call tells them its client's name")
	case protocol == address.Exec:
		w.Source = l.checkCommand(endpoint, e)
	default:
		w.Source = l.checkListener(key, e)
	}
}

func (l *loader) checkCommand(endpoint string, e *Endpoint) workers.Exec {
	source := workers.Exec{
		Command:   e.Address.Command,
		Dir:       l.path(endpoint+".backend", "."),
		Processes: cmp.Or(e.Workers.Processes, 1),
	}
	l.checkRange(endpoint+".workers.processes", source.Processes, 1, 1000)
	if program := source.Command[0]; filepath.Base(program) != program {
		source.Command[0], _ = filepath.Abs(l.path(endpoint+".backend", program)) // if that fails, so does the next
	}
	if _, err := exec.LookPath(source.Command[0]); err != nil {
		l.problem(endpoint+".backend", "the backend of %s cannot be run: %v", e.Path, err)
	}
	return source
}

func (l *loader) checkListener(key string, e *Endpoint) workers.Listen {
	w := e.Workers
	source := workers.Listen{Address: e.Address.Listen}
	if len(w.Keys) == 0 && l.getenv("SRGP_WORKER_KEY") != "" {
		w.Keys = []string{"env:SRGP_WORKER_KEY"}
	} else if len(w.Keys) == 0 {
		l.problem(key, "workers that dial in need a key: set SRGP_WORKER_KEY, "+
			"or list keys in [endpoint.workers]; srgpd keygen makes one")
	}
	for _, text := range l.secrets(key+".keys", w.Keys) {
		hash, err := access.ParseKey(text)
		source.Keys = append(source.Keys, hash)
		if err != nil {
			l.problem(key+".keys", "workers.keys: %v", err)
		}
	}
	pair, err := certs.Pair(l.path(key+".cert", w.Cert), l.path(key+".key", w.Key))
	switch secure := e.Address.Scheme == "workers+tls"; {
	case err != nil:
		l.problem(key+".cert", "workers.cert: %v", err)
	case secure != (pair != nil):
		l.problem(key, "workers+tls:// and workers.cert go together")
	case secure:
		source.TLS = &tls.Config{Certificates: pair}
	}
	return source
}
