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
	"strconv"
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
	return sdkserver.NewRestate().WithLogger(slog.DiscardHandler, true).Bind(sdk.NewService("orders").Handler("confirm", confirm)).Start(context.Background(), address)
}

func compareRestate(l *lab) {
	r := &row{work: "calls with new References", beside: "Restate, with idempotency keys", unit: "/s", aim: "≥ 3"}
	if *restate == "" {
		r.print()
		return
	}
	backend := l.play("backend")
	service := l.play("service")
	peer := l.restate(service)
	gateway := l.gateway("restate", backend, "", "")
	keyed := func(request []byte) ([]byte, string) {
		number := rand.IntN(1e9)
		return appendRequest(request, "POST /orders/confirm", "Content-Type: application/octet-stream\r\nIdempotency-Key: "+newReference()+"\r\n",
			xmlrpcCall("orders.confirm", number)), "<int>" + strconv.Itoa(number) + "<"
	}
	inRounds(func() {
		r.add(loadOnce(gateway, backend, connections, newCall).rate, load(peer, connections, keyed).rate)
	}, r)
}

// restate runs one node, which syncs its log as it does by default.
func (l *lab) restate(service *server) *server {
	node := rpctest.FreeAddress(l)
	admin := rpctest.FreeAddress(l)
	ingress := rpctest.FreeAddress(l)
	settings := filepath.Join(l.dir, "restate.toml")
	check(os.WriteFile(settings, fmt.Appendf(nil, `base-dir = %q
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
	peer := l.start(ingress, exec.CommandContext(l.Context(), *restate, "--config-file", settings, "--no-logo"))
	succeeds := func(url, contentType, body string) func() bool {
		return func() bool {
			answer, _ := rpctest.Try(l.Context(), http.MethodPost, "http://"+url, strings.NewReader(body), "Content-Type: "+contentType)
			return answer.Status/100 == 2
		}
	}
	rpctest.Eventually(l, "Restate knows the service", succeeds(admin+"/deployments", "application/json", `{"uri": "http://`+service.address+`"}`))
	rpctest.Eventually(l, "Restate calls it", succeeds(ingress+"/orders/confirm", "application/octet-stream", "x"))
	return peer
}
