package daemon

import (
	"github.com/srgpd/srgpd/internal/app/config"
)

// spoolDir is where answers wait for room in memory: beside the store, if that is on this machine's disk.
func spoolDir(c *config.Config) string {
	if c.Store != "" {
		return ""
	}
	return c.Data
}

// connectionLimit is limits.connections, or less if callers could otherwise take the
// descriptors that the store, backends and callbacks need. Callers always get half.
func connectionLimit(c *config.Config, descriptors int) int {
	const ownFiles, callbacks = 64, 1024
	needed := ownFiles + callbacks
	for _, e := range c.Endpoints {
		needed += e.Concurrency
	}
	for _, p := range c.Proxies {
		needed += p.Concurrency
	}
	return min(c.Limits.Connections, descriptors-min(needed, descriptors/2))
}
