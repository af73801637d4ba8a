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

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/srgpd/srgpd/internal/testkit/pgtest"
)

// riverCallers is many, because River stores results in batches some 50 ms apart.
// With 64 callers, that wait would be measured and not its work.
const riverCallers = 1024

func setUpRiver(l *lab) []experiment {
	database := pgtest.Start(l)
	backend := l.startRole("backend")
	peer := sync.OnceValue(func() *server { return l.startRole("river", database.Database(l), backend.address) })
	shared := settings{top: fmt.Sprintf("store = %q", database.Database(l)), endpoint: fmt.Sprint("concurrency = ", riverCallers)}
	gateway := l.startGateway("postgres", backend, shared)
	besideRiver := func(work string, callers int) experiment {
		return experiment{
			rows:   []row{{work: work, beside: "River's unique jobs", unit: perSecond}},
			ours:   func() []float64 { return figures(loadOnce(gateway, backend, callers, newCall).rate) },
			theirs: func() []float64 { return figures(loadOnce(peer(), backend, callers, newCall).rate) },
		}
	}

	cluster := sync.OnceValue(func() (nodes []*server) {
		shared.top = fmt.Sprintf("store = %q", database.Database(l))
		for n := range 3 {
			nodes = append(nodes, l.startGateway(fmt.Sprint("node", n), backend, shared))
		}
		return nodes
	})
	threeNodes := experiment{
		rows:   []row{{work: "the same, 1,024 callers over three nodes", beside: "one node", unit: perSecond}},
		ours:   func() []float64 { return figures(loadAcross(cluster(), backend, riverCallers, newCall).rate) },
		theirs: func() []float64 { return figures(loadOnce(gateway, backend, riverCallers, newCall).rate) },
	}
	return []experiment{
		besideRiver("calls with new References, on PostgreSQL, 1,024 callers", riverCallers),
		besideRiver("the same, 64 callers", connections),
		threeNodes,
	}
}

type callArgs struct {
	Reference string `json:"reference" river:"unique"`
	Body      string `json:"body"`
}

func (callArgs) Kind() string { return "call" }

// newRiver makes River's tables, and a client whose jobs call the backend.
func newRiver(ctx context.Context, database, backendAddress string) *river.Client[pgx.Tx] {
	quiet := slog.New(slog.DiscardHandler)
	driver := riverpgxv5.New(must(pgxpool.New(ctx, database+"&pool_max_conns=32")))
	migrator := must(rivermigrate.New(driver, &rivermigrate.Config{Logger: quiet}))
	must(migrator.Migrate(ctx, rivermigrate.DirectionUp, nil))

	backend := &http.Client{Transport: keptAlive()}
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[callArgs]) error {
		body := strings.NewReader(job.Args.Body)
		request := must(http.NewRequestWithContext(ctx, http.MethodPost, "http://"+backendAddress, body))
		response, err := backend.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		return river.RecordOutput(ctx, string(must(io.ReadAll(response.Body))))
	}))
	return must(river.NewClient(driver, &river.Config{
		Workers:           workers,
		Queues:            map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: riverCallers}},
		FetchCooldown:     10 * river.FetchCooldownMin,
		FetchPollInterval: 20 * river.FetchCooldownMin,
		Logger:            quiet,
	}))
}

// serveRiver does what the gateway does: it takes a call, runs it as a unique job, and answers with its stored output.
func serveRiver(address string, args []string) error {
	ctx := context.Background()
	client := newRiver(ctx, args[0], args[1])
	completed, _ := client.SubscribeConfig(&river.SubscribeConfig{
		ChanSize: 2 * riverCallers,
		Kinds:    []river.EventKind{river.EventKindJobCompleted},
	})
	var waiting sync.Map // a channel for each Reference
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
