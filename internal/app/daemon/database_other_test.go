//go:build !unix

package daemon_test

import "testing"

func newDatabase(t *testing.T) string {
	t.Skip("the tests start PostgreSQL only on Unix")
	return ""
}
