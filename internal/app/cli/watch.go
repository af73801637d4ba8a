package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/remote"
	"github.com/srgpd/srgpd/srgp/live"
)

var mechanisms = map[string]live.Mechanism{"stream": live.Stream, "wait": live.LongPoll, "websocket": live.WebSocket}

type watchCommand struct {
	Connection connection `embed:"" set:"url=A call, a list of calls or a view, such as http://127.0.0.1:8642/demo/calls/."`
	Via        string     `default:"stream" enum:"stream,wait,websocket" help:"How to hear of changes: ${enum}."`
	All        bool       `help:"Start with every page of a collection, and not the first alone."`
	Count      int        `help:"Stop after this many values or items." placeholder:"N" short:"n"`
}

func (c *watchCommand) Run(t *Terminal) error {
	e, err := c.Connection.open(t)
	if err != nil {
		return err
	}
	ctx, stop := t.Interruptible()
	defer stop()
	client := live.Client{HTTP: e.HTTP, Header: e.Private, Via: mechanisms[c.Via], AllPages: c.All}
	began := time.Now()
	connected := false
	shown := 0
	// A server that was never there is a mistake, and one that has gone is waited for.
	giveUp := time.AfterFunc(max(c.Connection.Patience.Duration, time.Second), stop)
	defer giveUp.Stop()
	var cause string
	for event, err := range client.Watch(ctx, e.URL.String()) {
		switch {
		case remote.Lasting(err):
			return exitError{exitNoConnection, err}
		case err != nil:
			return err
		case event.Kind == live.KindStale && !connected:
			cause = event.Cause
			continue
		case event.Kind == live.KindFresh && !connected:
			continue
		}
		connected = true
		giveUp.Stop()
		if err := c.show(t, event); err != nil {
			return err
		}
		if !isCounted(event) {
			continue
		}
		shown++
		if shown == c.Count {
			return nil
		}
	}
	if !connected && time.Since(began) >= c.Connection.Patience.Duration {
		text := "nothing came from " + e.URL.Host
		if cause != "" {
			text += ": " + cause
		}
		return exitError{exitNoConnection, errors.New(text)}
	}
	return nil
}

// isCounted reports whether an event is a value or an item, for --count.
func isCounted(event live.Event) bool {
	return event.JSON != nil || event.Kind == live.KindRemoved || event.Kind == live.KindChildRemoved
}

func (c *watchCommand) show(t *Terminal, event live.Event) error {
	if !c.Connection.wantsText(t) {
		return printJSONLine(t.Out, event)
	}
	if event.Kind == live.KindReady {
		return nil
	}
	heading := fmt.Sprintf("%s %s %s%s", time.Now().Format(time.TimeOnly), event.Kind, event.ID, event.Cause)
	var text strings.Builder
	text.WriteString(strings.TrimSpace(printable(heading)) + "\n")
	if value, err := parseJSON(event.JSON); event.JSON != nil && err == nil {
		text.WriteString("  ")
		writeTree(&text, value, "  ")
	}
	_, err := io.WriteString(t.Out, text.String())
	return err
}
