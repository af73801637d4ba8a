// Package config holds the daemon's settings, and reads them from a TOML file,
// the environment and flags, each of which overrides the one before.
package config

import (
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/protocol/access"
)

// DemoPath is where --demo puts its endpoint, and DemoBackend what is behind it.
const (
	DemoPath    = "/demo"
	DemoBackend = address.Demo
)

// Config is every setting. docs/configuration.md says what each one means.
type Config struct {
	Listen         string         `toml:"listen"`
	Data           string         `toml:"data"`
	Store          string         `toml:"store"`
	Lease          units.Duration `toml:"lease"`
	PublicMetrics  bool           `toml:"public_metrics"`
	AllowAnonymous bool           `toml:"allow_anonymous"`
	AnonymousAdmin bool           `toml:"anonymous_admin"`
	Hosts          []string       `toml:"hosts"`
	Demo           bool           `toml:"demo"`
	Wait           units.Duration `toml:"wait"`
	Retention      units.Duration `toml:"retention"`
	Remember       units.Duration `toml:"remember"`
	Drain          units.Duration `toml:"drain"`
	Log            Log            `toml:"log"`
	Limits         Limits         `toml:"limits"`
	TLS            TLS            `toml:"tls"`
	Notify         Notify         `toml:"notify"`
	Endpoints      []Endpoint     `toml:"endpoint"`
	Proxies        []Proxy        `toml:"proxy"`
	Clients        []Client       `toml:"client"`

	// Directory is made from Clients, and is nil if there are none.
	Directory *access.Directory
	// Place is made from Store, or else from Data.
	Place store.Place
}

// OnLoopback reports whether only this machine can connect to the daemon.
func (c *Config) OnLoopback() bool {
	host, _, _ := net.SplitHostPort(c.Listen)
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost"
}

// Notify is the [notify] table.
type Notify struct {
	Allow  []string       `toml:"allow"`
	Secret []string       `toml:"secret"`
	GiveUp units.Duration `toml:"give_up"`
}

// Log is the [log] table.
type Log struct {
	Level  slog.Level `toml:"level"`
	Format string     `toml:"format"`
}

// Limits is the [limits] table.
type Limits struct {
	Request units.Size     `toml:"request"`
	Reply   units.Size     `toml:"reply"`
	Depth   int            `toml:"depth"`
	Digits  int            `toml:"digits"`
	Stall   units.Duration `toml:"stall"`
}

// Endpoint is one [[endpoint]] table.
type Endpoint struct {
	Path    string `toml:"path"`
	Backend string `toml:"backend"`
	MovedTo string `toml:"moved_to"`
	// Wait is the top-level one unless the endpoint sets its own.
	Wait         units.Duration    `toml:"wait"`
	Concurrency  int               `toml:"concurrency"`
	Queue        int               `toml:"queue"`
	Timeout      units.Duration    `toml:"timeout"`
	QueueTimeout units.Duration    `toml:"queue_timeout"`
	Idempotent   []string          `toml:"idempotent"`
	Attempts     int               `toml:"attempts"`
	RetryOn      []int             `toml:"retry_on"`
	KeepAlive    bool              `toml:"keep_alive"`
	Timezone     string            `toml:"timezone"`
	Aliases      map[string]string `toml:"aliases"`
	Allow        []string          `toml:"allow"`
	Deny         []string          `toml:"deny"`
	Credentials  Credentials       `toml:"credentials"`
	Workers      Workers           `toml:"workers"`

	Dialect string            `toml:"dialect"`
	Write   map[string]string `toml:"write"`
	Repair  bool              `toml:"repair"`
	Methods []Method          `toml:"method"`
	Views   []View            `toml:"view"`

	// Address is made from Backend, and Preset from Dialect and Write.
	Address address.Address
	Preset  dialect.Preset
}

func duration(d time.Duration) units.Duration { return units.Duration{Duration: d} }

func (c *Config) setDefaults() {
	*c = Config{
		Listen:    "127.0.0.1:8642",
		Data:      "srgpd-data",
		Lease:     duration(defaultLease),
		Wait:      duration(defaults.Wait),
		Retention: duration(defaults.Retention),
		Remember:  duration(defaults.Remember),
		Drain:     duration(defaults.Drain),
		Log:       Log{Format: "text"},
		Notify:    Notify{GiveUp: duration(defaults.GiveUp)},
		Limits: Limits{
			Request: defaults.Request, Reply: defaults.Reply, Depth: valuepath.DefaultDepth, Digits: xsd.DefaultDigits,
			Stall: duration(defaults.Stall),
		},
	}
}

func (e *Endpoint) setDefaults() {
	*e = Endpoint{
		Concurrency: defaults.Concurrency, Queue: defaults.Queue, Timeout: duration(defaults.Timeout),
		QueueTimeout: duration(defaults.QueueTimeout), Attempts: defaults.Attempts, KeepAlive: true, Timezone: "UTC",
	}
}
