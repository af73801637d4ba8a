package dialect

import "bytes"

// wordPressBusy knows maintenance mode, in which WordPress stops before it has read the
// call, and which is the only place where it sets Retry-After. An empty 200 without
// that header proves nothing: the database can go away at any point of a call.
func wordPressBusy(status int, header func(name string) string, body []byte) (cause string) {
	fromXMLRPC := status == 200 && len(bytes.TrimSpace(body)) == 0
	fromREST := status == 503 && bytes.HasPrefix(body, []byte(`{"code":"wp_die",`))
	if header("Retry-After") == "" || !fromXMLRPC && !fromREST {
		return ""
	}
	return "WordPress is in maintenance mode"
}
