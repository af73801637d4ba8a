//go:build !linux

package clock

import "time"

func uptime() (boot string, _ time.Duration) { return "", 0 }
