//go:build linux

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

// riverCallers is many, because River stores results in batches some 50 ms apart.
// With 64 callers, that wait would be measured and not its work.
const riverCallers = 1024

func compareRiver(l *lab) {
	database := pgtest.Start(l)
	backend := l.play("backend")
	peer := l.play("river", database.Database(l), backend.address)
	gateway := l.gateway("postgres", backend, fmt.Sprintf("store = %q", database.Database(l)), fmt.Sprint("concurrency = ", riverCallers))
	r := &row{work: "calls with new References, on PostgreSQL, 1,024 connections", beside: "River's unique jobs", unit: "/s", aim: "≥ 2"}
	inRounds(func() {
		r.add(loadOnce(gateway, backend, riverCallers, newCall).rate, loadOnce(peer, backend, riverCallers, newCall).rate)
	}, r)
}

type callArgs struct {
	Reference string `json:"reference" river:"unique"`
	Body      string `json:"body"`
}

func (callArgs) Kind() string { return "call" }

// serveRiver does what the gateway does: it takes a call, runs it as a unique job, and answers with its stored output.
func serveRiver(address string, args []string) error {
	ctx := context.Background()
	backend := &http.Client{Transport: keptAlive()}
	driver := riverpgxv5.New(must(pgxpool.New(ctx, args[0]+"&pool_max_conns=32")))
	quiet := slog.New(slog.DiscardHandler)
	must(must(rivermigrate.New(driver, &rivermigrate.Config{Logger: quiet})).Migrate(ctx, rivermigrate.DirectionUp, nil))
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[callArgs]) error {
		response, err := backend.Do(must(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+args[1], strings.NewReader(job.Args.Body))))
		if err != nil {
			return err
		}
		defer response.Body.Close()
		return river.RecordOutput(ctx, string(must(io.ReadAll(response.Body))))
	}))
	client := must(river.NewClient(driver, &river.Config{
		Workers: workers, Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: riverCallers}},
		FetchCooldown: 10 * river.FetchCooldownMin, FetchPollInterval: 20 * river.FetchCooldownMin, Logger: quiet,
	}))
	completed, _ := client.SubscribeConfig(&river.SubscribeConfig{ChanSize: 2 * riverCallers, Kinds: []river.EventKind{river.EventKindJobCompleted}})
	var waiting sync.Map
	go func() {
		for event := range completed {
			var job callArgs
			var output string
			check(json.Unmarshal(event.Job.EncodedArgs, &job))
			check(json.Unmarshal(event.Job.Output(), &output))
			answer, _ := waiting.LoadAndDelete(job.Reference)
			answer.(chan string) <- output
		}
	}()
	check(client.Start(ctx))
	return serve(address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		job := callArgs{r.Header.Get("Reference"), string(must(io.ReadAll(r.Body)))}
		answer := make(chan string, 1)
		waiting.Store(job.Reference, answer)
		must(client.Insert(ctx, job, &river.InsertOpts{UniqueOpts: river.UniqueOpts{ByArgs: true}}))
		_, _ = io.WriteString(w, <-answer)
	}))
}
