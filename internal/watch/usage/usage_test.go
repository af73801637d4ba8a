package usage

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/endpoint"
)

func open(t testing.TB) store.Store {
	s, err := bolt.Dir{Path: t.TempDir()}.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

var quiet = slog.New(slog.DiscardHandler)

func callOf(method, user string) *endpoint.Prepared {
	return &endpoint.Prepared{Record: call.Record{
		Key: call.Key{Endpoint: "/e"}, Method: method, User: user, Format: call.XMLRPC, Accepted: time.Now(),
	}}
}

func reportOf(t *testing.T, c *Counter) Report {
	report, err := c.Report(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestTheBoundHidesNoCallInSilence(t *testing.T) {
	s := open(t)
	calls := int64(0)
	for _, step := range []struct {
		method, user string
		n            int
		warning      string
	}{
		{"rare%d", "ann%d", 1, ""},
		{"busy", "user%d", maxCallers + 10, "Callers of /e are missing"},
		{"junk%d", "bob%d", 2 * maxMethods, "Methods of /e are missing"},
	} {
		c := Start(s, quiet)
		for i := range step.n {
			method := strings.Replace(step.method, "%d", fmt.Sprint(i), 1)
			c.Called(callOf(method, fmt.Sprintf(step.user, i)), "", false)
			calls++
		}
		report := reportOf(t, c)
		c.Close()

		counted := int64(0)
		for _, row := range report.Rows {
			counted += row.Calls
		}
		warnings := strings.Join(report.Warnings, "\n")
		if counted != calls || len(report.Rows) > maxCallers+maxMethods+1 || !strings.Contains(warnings, step.warning) {
			t.Errorf("%d of %d calls in %d rows, with the warnings %q", counted, calls, len(report.Rows), warnings)
		}
		if step.warning == "" && warnings != "" || !slices.ContainsFunc(report.Rows, func(r Row) bool { return r.User == "ann0" }) {
			t.Errorf("the first caller is gone, or there are needless warnings: %q", warnings)
		}
	}
}

func TestAgentsAreBoundedAndOneSlowCallIsNotTheUsualTime(t *testing.T) {
	c := Start(open(t), quiet)
	defer c.Close()
	sent := callOf("m", "")
	for i := range 100 {
		c.Called(sent, fmt.Sprint(i, strings.Repeat("é", 1000)), false)
		r := sent.Record
		r.State = call.Done
		r.Started = r.Accepted
		r.Finished = r.Started.Add(10 * time.Millisecond)
		if i == 0 {
			r.Finished = r.Started.Add(time.Hour)
		}
		c.Ended(&r)
	}
	row := reportOf(t, c).Rows[0]
	if len(row.Agents) != maxAgents || len(row.Agents[0]) > agentSize || !row.MoreAgents || row.Usual < 10 || row.Usual > 12 {
		t.Errorf("%+v", row)
	}
}

func BenchmarkACall(b *testing.B) {
	c := Start(open(b), quiet)
	defer c.Close()
	sent := callOf("model.sale.sale.search_read", "admin")
	b.ReportAllocs()
	for b.Loop() {
		c.Called(sent, "Python-xmlrpc/3.11", false)
		c.Ended(&sent.Record)
	}
}
