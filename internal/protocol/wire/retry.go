package wire

import (
	"net/http"
	"strconv"
	"time"
)

// RetryAfter returns the pause that an answer asks for, up to most, or 0.
func RetryAfter(header http.Header, most time.Duration) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil {
		return min(time.Duration(seconds)*time.Second, most)
	}
	if at, err := http.ParseTime(text); err == nil {
		return min(max(time.Until(at), 0), most)
	}
	return 0
}
