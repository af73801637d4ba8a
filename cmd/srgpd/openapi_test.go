//go:build unix

package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/srgp/server"
)

// serveOrders returns the URL of some typed functions. Orders wait until the shop is opened.
func serveOrders(t *testing.T, placed *atomic.Int64) string {
	type line struct {
		Product string `xpc:"product"`
		Count   int    `xpc:"count"`
	}
	type order struct {
		Customer string            `xpc:"customer"`
		Due      time.Time         `xpc:"due"`
		Lines    []line            `xpc:"lines"`
		Files    map[string][]byte `xpc:"files,omitempty"`
	}
	type receipt struct {
		ID    int64   `xpc:"id"`
		Order order   `xpc:"order"`
		Note  *string `xpc:"note"`
	}
	opened := make(chan struct{})
	open := sync.OnceFunc(func() { close(opened) })
	s, err := server.Open(server.Config{Data: t.TempDir(), Log: slog.New(slog.DiscardHandler), Methods: server.Methods{
		"orders.place": server.Method{Params: []string{"order"}, Func: func(o order) receipt {
			<-opened
			return receipt{ID: placed.Add(1), Order: o}
		}},
		"orders.open":  open,
		"orders.purge": func() {},
		"text.join":    func(between string, parts ...string) string { return strings.Join(parts, between) },
	}})
	if err != nil {
		t.Fatal(err)
	}
	listener := httptest.NewServer(s)
	t.Cleanup(func() {
		open()
		_ = s.Close()
		listener.Close()
	})
	return listener.URL
}

func TestAClientIsGeneratedFromOpenAPI(t *testing.T) {
	t.Parallel()
	modules, _ := filepath.Abs("../../node_modules")
	if _, err := os.Stat(modules + "/.bin/openapi-typescript"); err != nil {
		outside.Missing(t, "npm's openapi-typescript (run npm ci)")
	}
	dir := t.TempDir()
	node := func(args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), outside.Program(t, "node"), args...)
		cmd.Dir = dir
		text, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %v\n%s", args, err, text)
		}
		return string(text)
	}
	program, err := os.ReadFile("testdata/openapi.ts")
	if err := errors.Join(err, os.Symlink(modules, filepath.Join(dir, "node_modules"))); err != nil {
		t.Fatal(err)
	}
	rpctest.WriteFile(t, filepath.Join(dir, "main.ts"), string(program))
	rpctest.WriteFile(t, filepath.Join(dir, "package.json"), `{"type": "module"}`)

	var placed atomic.Int64
	p := configured(t, fmt.Sprintf(`demo = true
[[endpoint]]
path = '/shop'
backend = 'srgp+%s'
deny = ['*.purge']
[[endpoint]]
path = '/'
backend = '%s'
aliases = {odd_name = 'a/{b}'}
method = [{name = 'a/{b}', params = ['x']}]`, serveOrders(t, &placed), rpctest.NewBackend(t).URL()))
	for file, path := range map[string]string{"shop.json": "/shop", "demo.json": "/demo", "root.json": ""} {
		rpctest.WriteFile(t, filepath.Join(dir, file), rpctest.Do(t, "GET", p.url+path+"/openapi.json", "").Expect(t, 200).Body)
	}

	// The validator checks references only when it is asked to resolve them. The last document shows that it can refuse one.
	const validate = `
import { Validator } from "@seriousme/openapi-schema-validator";
for (const document of ["shop.json", "demo.json", "root.json", { openapi: "3.1.0", paths: {} }]) {
	const validator = new Validator();
	const { valid, errors } = await validator.validate(document);
	if (valid) validator.resolveRefs();
	console.log(valid || typeof document !== "string" ? valid : JSON.stringify(errors));
}`
	if got := node("--input-type=module", "-e", validate); got != "true\ntrue\ntrue\nfalse\n" {
		t.Errorf("the validator says:\n%s", got)
	}

	node("node_modules/.bin/openapi-typescript", "shop.json", "-o", "api.d.ts")
	node("node_modules/.bin/tsc", "--strict", "--target", "es2022", "--module", "nodenext", "--typeRoots", "none", "--skipDefaultLibCheck", "main.ts")
	const want = "202 /shop/calls/order%2F1 /shop/calls/order%2F1\n1 2024-03-01T08:00:00Z null\ndone {\"response\":\"a-b\"}\n"
	if got := node("main.js", p.url+"/shop"); got != want || placed.Load() != 1 {
		t.Errorf("%d orders were placed, and the client printed:\n%s", placed.Load(), got)
	}
}
