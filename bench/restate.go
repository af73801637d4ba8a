//go:build linux

package main

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	sdk "github.com/restatedev/sdk-go"
	sdkserver "github.com/restatedev/sdk-go/server"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// serveRestateService is the backend, in the form that Restate calls.
func serveRestateService(address string, _ []string) error {
	confirm := sdk.NewServiceHandler(func(_ sdk.Context, call []byte) ([]byte, error) {
		return fmt.Appendf(nil, replyStart+"<int>%s</int>"+replyEnd, numberIn(call)), nil
	}, sdk.WithBinary)
	orders := sdk.NewService("orders").Handler("confirm", confirm)
	return sdkserver.NewRestate().WithLogger(slog.DiscardHandler, true).Bind(orders).Start(context.Background(), address)
}

func setUpRestate(l *lab) []experiment {
	rows := []row{{work: "calls with new References", beside: "Restate, with idempotency keys", unit: perSecond}}
	if *restate == "" {
		return []experiment{{rows: rows}}
	}
	backend := l.startRole("backend")
	peer := l.startRestate(l.startRole("service"))
	gateway := l.startGateway("restate", backend, settings{})
	return []experiment{{
		rows:   rows,
		ours:   func() []float64 { return figures(loadOnce(gateway, backend, connections, newCall).rate) },
		theirs: func() []float64 { return figures(load(peer, connections, newRestateCall).rate) },
	}}
}

func newRestateCall(buffer []byte) ([]byte, string) {
	number := rand.IntN(1e9)
	headers := "Content-Type: application/octet-stream\r\nIdempotency-Key: " + newReference() + "\r\n"
	return appendRequest(buffer, "POST /orders/confirm", headers, xmlrpcCall(benchMethod, number)), xmlrpcAnswer(number)
}

// startRestate runs one node, which syncs its log as it does by default.
func (l *lab) startRestate(service *server) *server {
	node := rpctest.FreeAddress(l)
	admin := rpctest.FreeAddress(l)
	ingress := rpctest.FreeAddress(l)
	file := filepath.Join(l.dir, "restate.toml")
	check(os.WriteFile(file, fmt.Appendf(nil, `base-dir = %q
disable-telemetry = true
log-filter = "error"
listen-mode = "tcp"
bind-ip = "127.0.0.1"
bind-address = %q
advertised-host = "127.0.0.1"
advertised-address = "http://%[2]s/"
default-num-partitions = 2
rocksdb-total-memory-size = "1 GiB"
admin.bind-address = %q
admin.query-engine.memory-size = "128 MiB"
ingress.bind-address = %q
worker.invoker.memory-limit = "512 MiB"
`, filepath.Join(l.dir, "restate-data"), node, admin, ingress), 0o600))
	peer := l.start(ingress, exec.CommandContext(l.Context(), *restate, "--config-file", file, "--no-logo"))
	succeeds := func(url, contentType, body string) func() bool {
		return func() bool {
			header := "Content-Type: " + contentType
			answer, _ := rpctest.Try(l.Context(), http.MethodPost, "http://"+url, strings.NewReader(body), header)
			return answer.Status/100 == 2
		}
	}
	deployment := `{"uri": "http://` + service.address + `"}`
	rpctest.Eventually(l, "Restate knows the service", succeeds(admin+"/deployments", "application/json", deployment))
	rpctest.Eventually(l, "Restate calls it", succeeds(ingress+"/orders/confirm", "application/octet-stream", "x"))
	return peer
}
