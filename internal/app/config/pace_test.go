package config

import (
	"strings"
	"testing"
)

func TestLimitsThatCannotWork(t *testing.T) {
	const start = "[[endpoint]]\npath = '/a'\nbackend = 'xmlrpc+http://127.0.0.1:1'\n"
	const method = "[[endpoint.method]]\nname = 'm'\n"
	for text, want := range map[string]string{
		"rate = 'fast'":                             `:4: endpoint.rate: "fast" is not a rate`,
		"rate = '1/d'":                              ":4: at this rate a call waits up to 1d",
		"queue_bytes = 0":                           ":4: endpoint.queue_bytes must be more than 0",
		"order_by = 'params[0]'":                    `:4: unknown key "endpoint.order_by"; it belongs in the "endpoint.method" table`,
		method + "order_by = 'params[0'":            ":6: order_by: Syntax error",
		method + "order_by = 'size(params) > 0'":    ":6: order_by: it must give a string, an integer or null, and gives bool",
		method + "order_by = ''":                    ":6: order_by is an expression",
		method + "concurrency = 0":                  ":6: endpoint.method.concurrency must be from 1",
		method + "concurrency = 65":                 ":6: a method's concurrency (65) must be at most its endpoint's (64)",
		"rate = '5/s'\n" + method + "rate = 6":      ":7: a method's rate must be at most its endpoint's",
		method + "timeout = '0s'":                   ":6: endpoint.method.timeout must be",
		method + "retention = '31d'":                ":6: a method's retention (31d) must be at most remember (30d)",
		method + "retention = '1m'\ndedupe = '2m'":  ":7: dedupe (2m) must be at most retention (1m)",
		method + "rate = 1\n" + method + "rate = 2": ":8: an earlier [[endpoint.method]] matches this name",
	} {
		_, err := load(t, t.TempDir(), start+text, Sources{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v\nwant %s", text, err, want)
		}
	}
}
