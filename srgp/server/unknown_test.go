package server_test

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
	"github.com/srgpd/srgpd/xpc"
)

func TestAFunctionThatCannotTell(t *testing.T) {
	var log strings.Builder
	var runs atomic.Int32
	s := open(t, server.Config{Log: slog.New(slog.NewTextHandler(&log, nil)), Methods: server.Methods{
		"charge": func(card string) error {
			runs.Add(1)
			return fmt.Errorf("%w: no word of %s", srgp.ErrUnknown, card)
		},
		"both": func() error { return errors.Join(&xpc.Fault{Code: 1}, srgp.ErrUnknown) },
	}})
	for range 2 {
		do(t, s, "POST", "/", call("charge", "secret-card"), "Reference: r").
			Expect(t, 200, "Call-State: unknown", "-32001", "no word of secret-card")
	}
	do(t, s, "POST", "/", call("both")).Expect(t, 200, "Call-State: unknown")
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if runs.Load() != 1 || !strings.Contains(log.String(), "cannot tell") || strings.Contains(log.String(), "secret-card") {
		t.Errorf("it ran %d times, and the log is: %s", runs.Load(), &log)
	}
}
