// Command worker is written as the first release had workers written: with the
// types and functions of package server.
package main

import (
	"context"
	"log"

	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/srgp/worker"
)

func greet(ctx context.Context, name string) (string, error) {
	server.Progress(ctx, server.Client(ctx)+" sent "+server.Reference(ctx))
	return swap(server.SessionOf(ctx), name)
}

func swap(session server.Session, name string) (last string, err error) {
	if _, err := session.Get("name", &last); err != nil {
		return "", err
	}
	return last, session.Set("name", name)
}

func main() {
	config := worker.Config{Methods: server.Methods{
		"greet":     greet,
		"described": server.Method{Func: greet, Help: "Greets.", Params: []string{"name"}, Idempotent: true},
	}}
	// A worker and a server take the same type.
	_ = server.Config{Methods: config.Methods}
	log.Fatal(worker.Serve(context.Background(), config))
}
