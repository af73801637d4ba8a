package daemon

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/endpoint"
	"github.com/srgpd/srgpd/xpc"
)

// Sample is a call on which to try a verify table.
type Sample struct {
	// Endpoint is its path, and Body the call in any format.
	Endpoint string
	Body     []byte
	// These may be empty. Authorization is used only where the endpoint passes it through.
	Reference, Authorization string
}

// TryVerify treats a sample as a call that has been lost, and prints what its verify table
// asks and concludes. It sends only the lookup, and leaves the store alone.
func TryVerify(ctx context.Context, c *config.Config, sample Sample, out io.Writer) error {
	all, err := newEndpoints(c, nil, slog.New(slog.DiscardHandler), endpoints{})
	if err != nil {
		return err
	}
	defer all.close(endpoints{})
	e, err := all.startForTrial(c, "/"+strings.Trim(sample.Endpoint, "/"))
	if err != nil {
		return err
	}

	request := endpoint.Request{Body: sample.Body, Reference: sample.Reference, Now: time.Now()}
	if e.Credentials.PassThrough {
		request.Passed.Authorization = sample.Authorization
	} else if sample.Authorization != "" {
		return fmt.Errorf("%s does not pass callers' credentials through, so leave them out", e.Path)
	}
	prepared, err := e.Prepare(request)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	lookup := e.LookUp(ctx, call.DeliveryOf(&prepared.Record))

	if _, err := io.WriteString(out, describeLookup(lookup)); err != nil {
		return err
	}
	if lookup.Evidence != call.Unclear {
		return nil
	}
	if lookup.Outcome != nil && lookup.Outcome.Status == http.StatusUnauthorized && e.Credentials.PassThrough {
		return fmt.Errorf("this proves nothing: %s; give a caller's with --user", lookup.Detail)
	}
	if lookup.Err != nil {
		return fmt.Errorf("this proves nothing: %s: %w", lookup.Detail, lookup.Err)
	}
	return errors.New("this proves nothing: " + lookup.Detail)
}

// startForTrial finds an endpoint, and starts its workers if it has any.
func (all endpoints) startForTrial(c *config.Config, path string) (*endpoint.Endpoint, error) {
	i := slices.IndexFunc(all.served, func(e *endpoint.Endpoint) bool { return e.Path == path && e.HasBackend() })
	switch {
	case i < 0:
		return nil, fmt.Errorf("the settings have no endpoint with a backend at %s", path)
	case c.Endpoints[i].Address.Protocol == address.Workers:
		return nil, fmt.Errorf("the workers of %s dial in to the daemon, so they cannot be asked from here", path)
	case all.pools[path] != nil:
		return all.served[i], all.pools[path].Start(probeTimeout)
	}
	return all.served[i], nil
}

func describeLookup(lookup endpoint.Lookup) string {
	var text strings.Builder
	if lookup.Asked != nil {
		fmt.Fprintf(&text, "asked:     %s\n", oneLine(lookup.Asked))
	}
	if lookup.Answer != nil {
		fmt.Fprintf(&text, "answer:    %s\n", oneLine(lookup.Answer))
	}
	switch lookup.Evidence {
	case call.Ran:
		fmt.Fprintf(&text, "concluded: it ran, and its caller would get %s\n", bytes.TrimSpace(lookup.Result.Body))
	case call.Absent:
		fmt.Fprintf(&text, "concluded: it is absent. %s\n", whatFollowsAbsence(lookup.Finding))
	case call.Unclear:
	}
	return text.String()
}

func whatFollowsAbsence(found call.Finding) string {
	if found.Quiet == 0 {
		return "The table has no quiet, so that never counts, and the call would end unknown."
	}
	then := map[call.Decision]string{0: "end unknown", call.VerifiedRerun: "be sent again", call.VerifiedReleased: "be released"}
	quiet := units.Duration{Duration: found.Quiet}
	return fmt.Sprintf("If it still were %v after it was lost, it would %s.", quiet, then[found.Then])
}

func oneLine(m xpc.Message) string {
	text, err := xpc.EncodeJSON(m)
	if err != nil {
		return err.Error()
	}
	return string(bytes.TrimSpace(text))
}
