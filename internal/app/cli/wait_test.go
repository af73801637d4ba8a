package cli

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
)

func TestTheAdviceKnowsWhichReferencesAreFree(t *testing.T) {
	now := time.Now()
	running := call.Record{State: call.Running, Attempt: 1}
	var ended []call.Record
	end := func(r call.Record, err error) {
		if err != nil || r.State != call.Undelivered {
			t.Fatal(r.State, err)
		}
		ended = append(ended, r)
	}
	server := httpconn.NewServer(nil, &url.URL{})
	for _, status := range []int{401, 403, 404, 407, 413, 429} {
		end(call.Settle(1, server.Judge(httpconn.Reply{Status: status, Header: http.Header{}}, call.XMLRPC, ""), now)(running))
	}
	end(call.Abandon(now)(call.Record{State: call.Queued, Cause: "the backend answered HTTP 429"}))
	end(call.Release(now)(call.Record{State: call.Unknown}))
	running.Verification = call.Verification{LostAt: now.Add(-time.Hour), LookupStarted: now}
	absent := call.Finding{Evidence: call.Absent, Quiet: time.Second, Then: call.VerifiedReleased}
	end(call.Conclude(0, absent, call.NextStep{}, now)(running))

	for _, r := range ended {
		text := answers.GatewayFault(r.State, answers.Cause(&r)).Text
		if got := freesReference.MatchString(text); got != r.MayTryAgain() {
			t.Errorf("%q is taken to free its Reference: %v", text, got)
		}
	}
}
