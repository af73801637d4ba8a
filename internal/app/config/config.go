// Package config holds the daemon's settings, and reads them from a TOML file,
// the environment and flags, each of which overrides the one before.
package config

import (
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/clock"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/protocol/access"
)

// DemoPath is where --demo puts its endpoint, and DemoBackend what is behind it.
const (
	DemoPath    = "/demo"
	DemoBackend = address.Demo + ":"
)

// Config is every setting. docs/configuration.md says what each one means.
type Config struct {
	Listen         string        `toml:"listen"`
	Data           string        `toml:"data"`
	Store          string        `toml:"store"`
	Lease          time.Duration `toml:"lease"`
	PublicMetrics  bool          `toml:"public_metrics"`
	AllowAnonymous bool          `toml:"allow_anonymous"`
	AnonymousAdmin bool          `toml:"anonymous_admin"`
	Hosts          []string      `toml:"hosts"`
	Origins        []string      `toml:"origins"`
	Demo           bool          `toml:"demo"`
	Wait           time.Duration `toml:"wait"`
	Retention      time.Duration `toml:"retention"`
	Remember       time.Duration `toml:"remember"`
	Drain          time.Duration `toml:"drain"`
	Log            Log           `toml:"log"`
	Limits         Limits        `toml:"limits"`
	TLS            TLS           `toml:"tls"`
	Encryption     Encryption    `toml:"encryption"`
	Notify         Notify        `toml:"notify"`
	Endpoints      []Endpoint    `toml:"endpoint"`
	Proxies        []Proxy       `toml:"proxy"`
	Clients        []Client      `toml:"client"`

	// Directory is made from Clients, and is nil if there are none.
	Directory *access.Directory
	// Place is made from Store, or else from Data.
	Place store.Place
	// Clocks are the machine's. Only tests set them.
	Clocks clock.System
}

// OnLoopback reports whether only this machine can connect to the daemon.
func (c *Config) OnLoopback() bool {
	host, _, _ := net.SplitHostPort(c.Listen)
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost"
}

// Notify is the [notify] table.
type Notify struct {
	Allow  []string      `toml:"allow"`
	Secret []string      `toml:"secret"`
	GiveUp time.Duration `toml:"give_up"`
}

// Log is the [log] table.
type Log struct {
	Level  slog.Level `toml:"level"`
	Format string     `toml:"format"`
}

// Limits is the [limits] table.
type Limits struct {
	Request units.Size    `toml:"request"`
	Reply   units.Size    `toml:"reply"`
	Depth   int           `toml:"depth"`
	Digits  int           `toml:"digits"`
	Stall   time.Duration `toml:"stall"`
	Values  int           `toml:"values"`
	// These bound all callers together.
	Memory      units.Size `toml:"memory"`
	Connections int        `toml:"connections"`
}

func (c *Config) setDefaults() {
	*c = Config{
		Listen:    "127.0.0.1:8642",
		Data:      "srgpd-data",
		Lease:     defaultLease,
		Wait:      defaults.Wait,
		Retention: defaults.Retention,
		Remember:  defaults.Remember,
		Drain:     defaults.Drain,
		Log:       Log{Format: "text"},
		Notify:    Notify{GiveUp: defaults.GiveUp},
		Limits: Limits{
			Request:     defaults.Request,
			Reply:       defaults.Reply,
			Depth:       valuepath.DefaultDepth,
			Digits:      xsd.DefaultDigits,
			Stall:       defaults.Stall,
			Values:      defaults.Values,
			Memory:      defaults.Memory,
			Connections: defaults.Connections,
		},
	}
}

// readable has a duration printed as people write it: 30d, and not 720h0m0s.
func readable(d time.Duration) units.Duration { return units.Duration{Duration: d} }
