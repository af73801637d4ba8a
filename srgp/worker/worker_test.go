package worker_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/duplex"
	"github.com/srgpd/srgpd/internal/protocol/workerwire"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/srgp/worker"
)

// linkedBy lists the packages that some packages link, a line each.
func linkedBy(t *testing.T, packages ...string) string {
	t.Helper()
	linked, err := exec.CommandContext(t.Context(), "go", append([]string{"list", "-deps"}, packages...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("go list %s: %v\n%s", packages, err, linked)
	}
	return string(linked)
}

func TestOnlyTheDaemonLinksExpressions(t *testing.T) {
	const cel = "github.com/google/cel-go/"
	if strings.Contains(linkedBy(t, "../...", "../../xpc/...", "../../schema/...", "../../cmd/srgp"), cel) {
		t.Error("a public package links CEL")
	}
	if !strings.Contains(linkedBy(t, "../../cmd/srgpd"), cel) {
		t.Error("CEL has another path")
	}
}

// heavyImports returns the parts of the daemon that a package links.
func heavyImports(t *testing.T, pkg string) (found []string) {
	t.Helper()
	linked := linkedBy(t, pkg)
	for _, part := range heavyParts {
		if strings.Contains(linked, part) {
			found = append(found, part)
		}
	}
	return found
}

var heavyParts = []string{"/bbolt", "/internal/core/store", "/internal/core/engine", "/internal/gateway", "/console"}

func TestWorkersAndLiveResourcesLinkNoDaemon(t *testing.T) {
	for _, pkg := range []string{".", "../live"} {
		if found := heavyImports(t, pkg); found != nil {
			t.Errorf("%s links %v", pkg, found)
		}
	}
	// If a part is renamed, the check above must not go on passing for nothing.
	if found := heavyImports(t, "../../cmd/srgpd"); len(found) != len(heavyParts) {
		t.Errorf("the daemon links only %v of %v", found, heavyParts)
	}
}

// connect starts a worker, and returns the gateway's side of its connection and
// the progress that it reports.
func connect(t *testing.T, methods worker.Methods) (*duplex.Conn, <-chan string) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	config := worker.Config{Methods: methods, Gateway: "workers://" + listener.Addr().String(), Log: slog.New(slog.DiscardHandler)}
	ended := make(chan error, 1)
	go func() {
		ended <- worker.Serve(t.Context(), config)
		listener.Close()
	}()
	stream, err := listener.Accept()
	if err != nil {
		t.Fatal(err, <-ended)
	}
	progress := make(chan string, 1)
	conn := duplex.Start(stream, 1<<20, duplex.Handlers{
		workerwire.TypeHello: func(r *duplex.Request) { r.Reply(nil) },
		workerwire.TypeProgress: func(r *duplex.Request) {
			var about workerwire.About
			if r.Decode(&about) {
				progress <- about.Text
				r.Reply(nil)
			}
		},
	})
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
		<-conn.Done()
	})
	return conn, progress
}

// accessors are what a function can ask of its context, by one package's names.
type accessors struct {
	reference, client func(context.Context) string
	progress          func(context.Context, string)
	sessionOf         func(context.Context) worker.Session
}

func (a accessors) visit(ctx context.Context) (string, error) {
	a.progress(ctx, "counting")
	var visits int
	if _, err := a.sessionOf(ctx).Get("visits", &visits); err != nil {
		return "", err
	}
	return fmt.Sprint(a.client(ctx), " ", a.reference(ctx)), a.sessionOf(ctx).Set("visits", visits+1)
}

func TestAFunctionLearnsOfItsCall(t *testing.T) {
	for name, a := range map[string]accessors{
		"worker": {worker.Reference, worker.Client, worker.Progress, worker.SessionOf},
		"server": {server.Reference, server.Client, server.Progress, server.SessionOf},
	} {
		t.Run(name, func(t *testing.T) {
			conn, progress := connect(t, worker.Methods{"visit": a.visit})
			call := workerwire.Call{
				Method:    "visit",
				Params:    json.RawMessage("[]"),
				Reference: "order-7",
				Client:    "billing",
				Session:   workerwire.Session{"visits": json.RawMessage("2")},
			}
			reply, err := conn.Ask(t.Context(), workerwire.TypeCall, call)
			if want := `{"response":"billing order-7","session":{"visits":3}}`; err != nil || string(reply) != want {
				t.Errorf("got %s, %v; want %s", reply, err, want)
			}
			if text := <-progress; text != "counting" {
				t.Errorf("the progress is %q", text)
			}

			call.Session = nil
			reply, err = conn.Ask(t.Context(), workerwire.TypeCall, call)
			if err != nil || !strings.Contains(string(reply), "the call has no session") {
				t.Errorf("with no session, got %s, %v", reply, err)
			}
		})
	}
}
