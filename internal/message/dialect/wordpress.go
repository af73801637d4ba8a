package dialect

import "bytes"

// wordPressBusy knows maintenance mode, in which WordPress stops before it has read the
// call, and which is the only place where it sets Retry-After. An empty 200 without
// that header proves nothing: the database can go away at any point of a call.
func wordPressBusy(status int, header func(name string) string, body []byte) (cause string) {
	if status != 200 || header("Retry-After") == "" || len(bytes.TrimSpace(body)) > 0 {
		return ""
	}
	return "WordPress is in maintenance mode"
}
