package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/xpc"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"srgp": main}) }

// serve gives each script a server of its own at $URL, whose key is "key".
func serve(env *testscript.Env) error {
	var runs atomic.Int32
	started, released := make(chan struct{}, 9), make(chan struct{})
	s, err := server.Open(server.Config{
		Data: env.WorkDir + "/data", Log: slog.New(slog.DiscardHandler), Help: "For tests.",
		Authenticate: func(r *http.Request) (string, error) {
			if _, password, _ := r.BasicAuth(); password != "key" && r.Header.Get("Authorization") != "Bearer key" {
				return "", errors.New("wrong key")
			}
			return "", nil
		},
		Methods: server.Methods{
			"list":    server.Method{Func: func(values ...xpc.Value) []xpc.Value { return values }, Help: "Lists its arguments.\nAll of them.", Params: []string{"value"}},
			"echo":    func(v xpc.Value) xpc.Value { return v },
			"count":   func() int32 { return runs.Add(1) },
			"fail":    func() error { return &xpc.Fault{Code: 4, Text: "no \x1b[2J"} },
			"started": func() { <-started },
			"release": func() { close(released) },
			"block":   func() string { started <- struct{}{}; <-released; return "released" },
			"nap": func(ctx context.Context) {
				server.Progress(ctx, "halfway")
				time.Sleep(2500 * time.Millisecond)
			},
			"swap": func(ctx context.Context, next string) (last string, err error) {
				_, err = server.SessionOf(ctx).Get("name", &last)
				return last, errors.Join(err, server.SessionOf(ctx).Set("name", next))
			},
		},
	})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/rpc", s)
	mux.Handle("/rpc/", s)
	mux.HandleFunc("/proxied/", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "POLL" {
			http.Error(w, "Bad Request", http.StatusBadRequest)
			return
		}
		s.ServeHTTP(w, r)
	})
	mux.HandleFunc("/lost", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Call-State", "unknown")
		_, _ = w.Write([]byte(`<fault code="-32001">the call may have run</fault>`))
	})
	mux.HandleFunc("/refused", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Call-State", "undelivered")
		_, _ = w.Write([]byte(`<fault code="-32003">the call did not run</fault>`))
	})
	mux.HandleFunc("/locked", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Call-State", "undelivered")
		_, _ = w.Write([]byte(`<fault code="-32003">the call did not run: the backend answered HTTP 401</fault>`))
	})
	mux.HandleFunc("/jsonrpc", serveJSONRPC)
	mux.HandleFunc("/tryton", serveJSONRPC)
	web := httptest.NewServer(mux)
	env.Defer(func() { web.Close(); _ = s.Close() })
	env.Setenv("HOST", web.Listener.Addr().String())
	env.Setenv("URL", web.URL+"/rpc")
	env.Setenv("SRGP_KEY", "key")
	env.Setenv("GORACE", "atexit_sleep_ms=0")
	return nil
}

// serveJSONRPC answers with the request itself. At /tryton it is as Tryton, which has an envelope only for 1.0.
func serveJSONRPC(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var request struct{ JSONRPC, Method string }
	switch err := json.Unmarshal(body, &request); {
	case err != nil:
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":null,"error":{"code":-32700,"message":"not JSON"}}`)
	case r.URL.Path == "/tryton" && request.JSONRPC != "":
		fmt.Fprint(w, `[]`)
	case request.Method == "system.listMethods" && r.URL.Path == "/tryton":
		fmt.Fprint(w, `{"id":1,"result":["model.res.user.get_preferences"]}`)
	case request.Method == "system.listMethods":
		fmt.Fprint(w, `{"id":1,"result":["lamp.dim"]}`)
	case request.Method == "fail":
		fmt.Fprint(w, `{"id":1,"error":{"code":4,"message":"no lamp"}}`)
	default:
		fmt.Fprintf(w, `{"id":1,"result":%q}`, strings.ReplaceAll(strings.TrimSpace(string(body)), `"`, ""))
	}
}

func TestScripts(t *testing.T) {
	nowhere, bare := rpctest.FreeAddress(t), rpctest.NewBackend(t)
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("NOWHERE", nowhere)
			env.Setenv("BARE", bare.Address)
			env.Values["t"] = env.T()
			return serve(env)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// exits CODE ARG... runs srgp, and checks its exit code.
			"exits": func(ts *testscript.TestScript, _ bool, args []string) {
				code := 0
				if exit, ok := errors.AsType[*exec.ExitError](ts.Exec("srgp", args[1:]...)); ok {
					code = exit.ExitCode()
				}
				if strconv.Itoa(code) != args[0] {
					ts.Fatalf("the exit code is %d", code)
				}
			},
			// needs PROGRAM... skips the script without them, or in CI fails it.
			"needs": func(ts *testscript.TestScript, _ bool, args []string) {
				for _, program := range args {
					outside.Program(ts.Value("t").(testing.TB), program)
				}
			},
		},
	})
}
