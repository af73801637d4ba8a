package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/srgp/sartra"
)

type batchCommand struct {
	Connection connection `embed:"" set:"url=${batchURL}"`
	File       string     `arg:"" help:"The requests, in TOML, or - for the standard input."`
	Direct     bool       `help:"Follow the links from here, for a server without SARTRA."`
}

func (c *batchCommand) Run(t *Terminal) error {
	batch, err := c.read(t)
	if err != nil {
		return usagef("%s: %w", c.File, err)
	}
	e, err := c.Connection.open(t)
	if err != nil {
		return err
	}
	if strings.Trim(e.URL.Path, "/") == "" {
		e.URL.Path = "/_/sartra"
	}
	transport := &timeoutTransport{next: e.HTTP.Transport, timeout: c.Connection.Patience.Duration, began: time.Now()}
	client := sartra.Client{URL: e.URL.String(), HTTP: &http.Client{Transport: transport}, Header: e.Private, Direct: c.Direct}

	count, err := c.stream(t, &client, batch)
	switch {
	case err == nil && !transport.reached.Load():
		return exitError{exitNoConnection, fmt.Errorf("cannot reach %s", e.URL.Host)}
	case err == nil && count.failed > 0:
		return fmt.Errorf("%d of %d parts were refused or failed", count.failed, count.parts)
	}
	maybeWrongURL := exitCode(err) == exitFailed && count.parts == 0 && !c.Direct && !strings.Contains(e.URL.Path, "sartra")
	if errors.Is(err, sartra.ErrNotServed) || maybeWrongURL {
		return fmt.Errorf("%w\nGive a gateway's URL with no path, or add --direct for a server without SARTRA", err)
	}
	return err
}

func (c *batchCommand) read(t *Terminal) (*sartra.Batch, error) {
	text, err := t.read(c.File)
	if err != nil {
		return nil, err
	}
	return parseBatch(text)
}

// partCount is how many parts an answer had, and how many of them had a status of 400 or more.
type partCount struct{ parts, failed int }

// stream sends a batch, and prints each part of its answer as it comes. It stops if the output fails.
func (c *batchCommand) stream(t *Terminal, client *sartra.Client, batch *sartra.Batch) (partCount, error) {
	printPart := printPartJSON
	if c.Connection.wantsText(t) {
		printPart = printPartText
	}
	ctx, stop := t.Interruptible()
	defer stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var count partCount
	var printErr error
	err := client.Stream(ctx, batch, func(p sartra.Part) {
		if ctx.Err() != nil {
			return // the remaining parts only report that the batch was cut short
		}
		count.parts++
		if p.Status >= http.StatusBadRequest {
			count.failed++
		}
		printErr = printPart(t.Out, p)
		if printErr != nil {
			cancel()
		}
	})
	return count, cmp.Or(printErr, err)
}
