package daemon

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/audit"
	"github.com/srgpd/srgpd/internal/gateway/connections"
)

// reload keeps the old settings unless all of the new ones can be used.
func (d *daemon) reload(load func() (*config.Config, error)) {
	next, err := load()
	if err == nil {
		err = d.adopt(next)
	}
	d.metrics.Reloaded(err == nil)
	if err != nil {
		for problem := range strings.Lines(err.Error()) {
			d.log.Error("the settings were not reloaded, and the old ones stay", "cause", strings.TrimSpace(problem))
		}
		return
	}
	audit.Trail{Store: d.store, Log: d.log}.Record(audit.Local("reload", ""))
}

func (d *daemon) adopt(next *config.Config) error {
	if err := checkFixed(d.config, next); err != nil {
		return err
	}
	old := d.endpoints
	all, err := newEndpoints(next, d.store.Secret(), d.log, old)
	if err == nil {
		err = d.switchTo(next, all, old)
	}
	if err != nil {
		all.close(old)
		return err
	}
	for _, old := range d.config.Endpoints {
		for _, name := range lostGuards(old, next) {
			d.log.Warn("a method has lost its guard, so its repeats will run again", "endpoint", old.Path, "method", name)
		}
	}
	d.use(next, all)
	return nil
}

// lostGuards returns the names that have a guard at an endpoint, and have none there in the next settings.
func lostGuards(old config.Endpoint, next *config.Config) (lost []string) {
	i := slices.IndexFunc(next.Endpoints, func(e config.Endpoint) bool { return e.Path == old.Path })
	if i < 0 {
		return nil
	}
	stillGuarded := pattern.NewSet(guardedNames(next.Endpoints[i]))
	return slices.DeleteFunc(guardedNames(old), stillGuarded.Has)
}

func guardedNames(e config.Endpoint) (names []string) {
	for _, m := range e.Methods {
		if m.IsSet() {
			names = append(names, m.Name...)
		}
	}
	return names
}

// switchTo has the node serve new endpoints, and closes the old ones once no call needs them.
func (d *daemon) switchTo(next *config.Config, all, old endpoints) error {
	if err := d.startWorkers(all, old, firstWorkerWait); err != nil {
		return err
	}
	return d.node.Reload(nodeSettings(next, all), func() { old.close(all) })
}

// use applies the settings that are not the node's.
func (d *daemon) use(c *config.Config, all endpoints) {
	d.config = c
	d.endpoints = all
	d.level.Set(c.Log.Level)
	memoryLimit.Store(int64(c.Limits.Memory))
	d.memory.Configure(c.Limits.Memory, c.Limits.Stall)
	d.callers.SetLimit(connectionLimit(c, connections.Descriptors()))
	for _, e := range c.Endpoints {
		if pool := all.pools[e.Path]; pool != nil {
			pool.Adopt(e.Workers.Source, int(c.Limits.Reply))
		}
		if warning := ignoredProxy(e); warning != "" {
			d.log.Warn(warning)
		}
		d.metrics.Expect(e.Path)
	}
	if c.TLS.Loaded != nil {
		secure := c.TLS.Loaded.Clone()
		secure.NextProtos = []string{"h2", "http/1.1"}
		d.tls.Store(secure)
	}
}

// currentTLS gives each new connection the latest certificates.
func (d *daemon) currentTLS() *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return d.tls.Load(), nil }}
}

// checkFixed refuses a change to the settings that only a restart can apply.
func checkFixed(old, next *config.Config) error {
	var changed []string
	for key, same := range map[string]bool{
		"listen":               old.Listen == next.Listen,
		"data":                 old.Data == next.Data,
		"store":                old.Store == next.Store,
		"lease":                old.Lease == next.Lease,
		"encryption.keys":      old.Encryption.Ring.Equal(next.Encryption.Ring),
		"log.format":           old.Log.Format == next.Log.Format,
		"whether there is TLS": (old.TLS.Loaded == nil) == (next.TLS.Loaded == nil),
	} {
		if !same {
			changed = append(changed, key)
		}
	}
	slices.Sort(changed)
	if changed != nil {
		return fmt.Errorf("it takes a restart to change %s", strings.Join(changed, ", "))
	}
	return nil
}
