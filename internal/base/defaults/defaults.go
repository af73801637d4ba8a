// Package defaults has the default settings that the daemon and package
// srgp/server share. docs/configuration.md says what each one means.
package defaults

import "time"

// The defaults.
const (
	Wait         = 2 * time.Second
	Timeout      = time.Hour
	QueueTimeout = time.Hour
	Retention    = 24 * time.Hour
	Remember     = 30 * 24 * time.Hour
	GiveUp       = 24 * time.Hour
	Drain        = 30 * time.Second
	VerifyGiveUp = time.Hour
	RefusalTime  = 500 * time.Millisecond
	Stall        = 10 * time.Second

	Concurrency = 64
	Queue       = 100_000
	QueueBytes  = 512 << 20
	Attempts    = 5
	Request     = 32 << 20
	Reply       = 256 << 20
	Memory      = 512 << 20
	Values      = 1_000_000
	Connections = 50_000
)
