package clients

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/xpc"
)

// command is one use of a client. Times are in seconds.
type command struct {
	ID int64 `json:"id"`
	// Op is open, call, start or resume; sample, which calls with a value of each type and says
	// whether they came back; or handled, which lists the callbacks that the client's receiver has had.
	Op     string `json:"op"`
	Client string `json:"client"`

	// These are for open. With a Secret the client has a receiver, whose URL is the outcome.
	URL      string  `json:"url,omitempty"`
	Key      string  `json:"key,omitempty"`
	Token    *string `json:"token,omitempty"`
	Patience float64 `json:"patience,omitempty"`
	Secret   string  `json:"secret,omitempty"`
	XMLRPC   bool    `json:"xmlrpc,omitempty"`

	Method    string  `json:"method,omitempty"`
	Params    []any   `json:"params,omitempty"`
	Reference string  `json:"reference,omitempty"`
	OrderKey  string  `json:"orderKey,omitempty"`
	NotBefore int64   `json:"notBefore,omitempty"`
	Timeout   float64 `json:"timeout,omitempty"`
	Progress  bool    `json:"progress,omitempty"`
}

// outcome is how a command ended. The Value of a start says why no callback will come.
type outcome struct {
	ID                     int64
	Kind                   string
	Value                  any
	Text, Reference, Token string
	Code, Status           int
	Unreachable            bool
	Progress               []string
}

// driver carries out commands with one language's client. Goroutines can share one.
type driver func(command) outcome

func startPython(t *testing.T) driver {
	source, _ := filepath.Abs("python")
	return startDriver(t, []string{"PYTHONPATH=" + source}, "python3", "-B", "testdata/driver.py")
}

func startJavaScript(t *testing.T) driver { return startDriver(t, nil, "node", "testdata/driver.mjs") }

// startDriver runs a program that reads commands and writes outcomes, until its input ends.
func startDriver(t *testing.T, env []string, program string, args ...string) driver {
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), outside.Program(t, program), args...)
	cmd.Env = append(os.Environ(), env...)
	var log strings.Builder
	cmd.Stderr = &log
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	var waiting sync.Map
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			var o outcome
			if err := json.Unmarshal(lines.Bytes(), &o); err != nil {
				t.Errorf("%v: %s", err, lines.Text())
			}
			if reply, ok := waiting.LoadAndDelete(o.ID); ok {
				reply.(chan outcome) <- o
			}
		}
	}()
	t.Cleanup(func() {
		_ = in.Close()
		<-ended
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("%s said:\n%s", program, &log)
		}
	})
	var lastID atomic.Int64
	return func(c command) outcome {
		c.ID = lastID.Add(1)
		reply := make(chan outcome, 1)
		waiting.Store(c.ID, reply)
		_ = json.NewEncoder(in).Encode(c) // if the program has ended, so has its output
		select {
		case o := <-reply:
			return o
		case <-ended:
			return outcome{Kind: "crash", Text: "the driver has ended"}
		case <-time.After(4 * time.Minute):
			return outcome{Kind: "crash", Text: "the command did not end"}
		}
	}
}

// sample is the value that each driver also has, in its own language's types.
func sample() xpc.Value {
	long, _ := new(big.Int).SetString("1180591620717411303425", 10)
	value, _ := xpc.Marshal(map[string]any{
		"int": -7, "long": long, "float": 1.5, "infinite": math.Inf(-1), "text": `é "<&>" 😀`, "nil": nil,
		"list":   []any{true, []any{}, map[string]any{}},
		"date":   time.Date(2024, 3, 1, 2, 30, 0, 250e6, time.UTC),
		"binary": []byte{0, 255, 254}, "lookalike": map[string]any{"$date": "soon"},
	})
	return value
}

// isSample overlooks the order of members and a date's offset.
func isSample(value xpc.Value) bool {
	spell := func(value xpc.Value) string {
		var members map[string]xpc.Value
		var date time.Time
		if xpc.Unmarshal(value, &members) != nil || members["date"] == nil || members["date"].Type() != "date" {
			return ""
		}
		_ = xpc.Unmarshal(members["date"], &date)
		members["date"], _ = xpc.Marshal(date.UTC())
		sorted, _ := xpc.Marshal(members)
		text, _ := xpc.EncodeJSON(&xpc.Response{Value: sorted})
		return string(text)
	}
	return spell(value) != "" && spell(value) == spell(sample())
}

type goDriver struct {
	t       *testing.T
	mu      sync.Mutex
	clients map[string]*srgp.Client
	handled map[string][]string
}

func startGo(t *testing.T) driver {
	d := &goDriver{t: t, clients: map[string]*srgp.Client{}, handled: map[string][]string{}}
	return func(c command) outcome {
		o := outcome{Kind: "result"}
		if err := d.run(c, &o); err != nil {
			describeError(err, &o)
		}
		return o
	}
}

func (d *goDriver) run(c command, o *outcome) error {
	d.mu.Lock()
	client := d.clients[c.Client]
	handled := strings.Join(d.handled[c.Client], " ")
	d.mu.Unlock()
	switch c.Op {
	case "open":
		return d.open(c, o)
	case "handled":
		o.Value = handled
		return nil
	}
	defer func() { o.Token = client.Token() }()
	ctx := d.t.Context()
	if c.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, duration(c.Timeout))
		defer cancel()
	}
	args := append(slices.Clone(c.Params), srgp.OrderKey(c.OrderKey))
	if c.Reference != "" {
		args = append(args, srgp.Reference(c.Reference))
	}
	if c.NotBefore != 0 {
		args = append(args, srgp.NotBefore(time.Unix(c.NotBefore, 0)))
	}
	if c.Progress {
		args = append(args, srgp.OnProgress(func(doing string) { o.Progress = append(o.Progress, doing) }))
	}
	switch c.Op {
	case "resume":
		return client.Resume(c.Reference).Wait(ctx, &o.Value)
	case "sample":
		var echoed xpc.Value
		err := client.Call(ctx, c.Method, &echoed, sample())
		o.Value = err == nil && isSample(echoed)
		return err
	case "start":
		pending, err := client.Start(ctx, c.Method, args...)
		if err != nil {
			return err
		}
		o.Reference = pending.Reference()
		if reason := pending.Callback(); reason != nil {
			o.Value = reason.Error()
		}
		return nil
	}
	return client.Call(ctx, c.Method, &o.Value, args...)
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

func (d *goDriver) open(c command, o *outcome) error {
	transport := &http.Transport{} // the default one loses its connections whenever a test's server closes
	d.t.Cleanup(transport.CloseIdleConnections)
	options := []srgp.Option{srgp.WithHTTPClient(&http.Client{Transport: transport})}
	if c.Key != "" {
		options = append(options, srgp.WithKey(c.Key))
	}
	if c.Token != nil {
		options = append(options, srgp.WithToken(*c.Token))
	}
	if c.Patience > 0 {
		options = append(options, srgp.WithPatience(duration(c.Patience)))
	}
	if c.Secret != "" {
		listener := httptest.NewUnstartedServer(nil)
		o.Value = "http://" + listener.Listener.Addr().String() + "/"
		receiver, err := srgp.NewReceiver(o.Value.(string), c.Secret)
		if err != nil {
			return err
		}
		receiver.MaxBody = 1000
		receiver.Handle = func(_ context.Context, n srgp.Notification) error { return d.handle(c.Client, n) }
		listener.Config.Handler = receiver
		listener.Start()
		d.t.Cleanup(listener.Close)
		options = append(options, srgp.WithReceiver(receiver))
	}
	client, err := srgp.NewClient(c.URL, options...)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.clients[c.Client] = client
	return err
}

func (d *goDriver) handle(client string, n srgp.Notification) error {
	var result any
	err := n.Result(&result)
	note := fmt.Sprintf("%s=%v", n.Reference, result)
	d.mu.Lock()
	defer d.mu.Unlock()
	if result == "fail once" && !slices.Contains(d.handled[client], note) {
		err = errors.New("as asked")
	}
	d.handled[client] = append(d.handled[client], note)
	return err
}

func describeError(err error, o *outcome) {
	o.Kind = "crash"
	o.Text = err.Error()
	if fault, ok := errors.AsType[*srgp.Fault](err); ok {
		o.Kind = "fault"
		o.Text = fault.Text
		o.Code = int(fault.Code)
	}
	if failure, ok := errors.AsType[*srgp.Error](err); ok {
		o.Reference = failure.Reference
		o.Status = failure.Status
		o.Unreachable = errors.Is(err, srgp.ErrUnreachable)
	}
	switch {
	case errors.Is(err, srgp.ErrNotRun):
		o.Kind = "not run"
	case errors.Is(err, srgp.ErrNotSent):
		o.Kind = "not sent"
	case errors.Is(err, srgp.ErrPending):
		o.Kind = "stopped waiting"
	case errors.Is(err, srgp.ErrUnknown):
		o.Kind = "unknown"
	case errors.Is(err, srgp.ErrNoResult):
		o.Kind = "no result"
	}
}
