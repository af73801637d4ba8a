// Package config holds the daemon's settings, and reads them from a TOML file,
// the environment and flags, each of which overrides the one before.
package config

import (
	"log/slog"
	"time"

	"github.com/srgpd/srgpd/internal/units"
	"github.com/srgpd/srgpd/internal/valuepath"
	"github.com/srgpd/srgpd/internal/xsd"
)

// DemoPath is where --demo puts its endpoint, and DemoBackend what is behind it.
const (
	DemoPath    = "/demo"
	DemoBackend = "demo:"
)

// Config is every setting. docs/configuration.md says what each one means.
type Config struct {
	Listen         string         `toml:"listen"`
	Data           string         `toml:"data"`
	AllowAnonymous bool           `toml:"allow_anonymous"`
	Hosts          []string       `toml:"hosts"`
	Demo           bool           `toml:"demo"`
	Wait           units.Duration `toml:"wait"`
	Retention      units.Duration `toml:"retention"`
	Remember       units.Duration `toml:"remember"`
	Drain          units.Duration `toml:"drain"`
	Log            Log            `toml:"log"`
	Limits         Limits         `toml:"limits"`
	Endpoints      []Endpoint     `toml:"endpoint"`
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
}

func duration(d time.Duration) units.Duration { return units.Duration{Duration: d} }

func (c *Config) setDefaults() {
	*c = Config{
		Listen:    "127.0.0.1:8642",
		Data:      "srgpd-data",
		Wait:      duration(2 * time.Second),
		Retention: duration(24 * time.Hour),
		Remember:  duration(30 * 24 * time.Hour),
		Drain:     duration(30 * time.Second),
		Log:       Log{Format: "text"},
		Limits: Limits{
			Request: 32 << 20, Reply: 256 << 20, Depth: valuepath.DefaultDepth, Digits: xsd.DefaultDigits,
			Stall: duration(10 * time.Second),
		},
	}
}

func (e *Endpoint) setDefaults() {
	*e = Endpoint{
		Concurrency: 64, Queue: 100_000, Timeout: duration(time.Hour), QueueTimeout: duration(time.Hour),
		Attempts: 5, KeepAlive: true, Timezone: "UTC",
	}
}
