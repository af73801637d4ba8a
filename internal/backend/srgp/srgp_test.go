package srgp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
)

// converse plays a server's replies, each "down", "drop", or a status and headers split by "|".
// A body may follow "=>". That of a 200 is otherwise a response.
func converse(t *testing.T, d call.Delivery, replies ...string) (outcome call.Outcome, requests string) {
	dial := func(context.Context) (net.Conn, error) {
		reply := replies[0]
		if len(replies) > 1 {
			replies = replies[1:]
		}
		if reply == "down" {
			return nil, errors.New("refused")
		}
		ours, theirs := net.Pipe()
		go func() {
			defer theirs.Close()
			r, err := http.ReadRequest(bufio.NewReader(theirs))
			if err != nil || r.Header.Get("Reference") != "onward" {
				t.Errorf("got %v, %v", r, err)
				return
			}
			_, _ = io.Copy(io.Discard, r.Body)
			requests += r.Method + r.Header.Get("Token") + " "
			head, body, hasBody := strings.Cut(reply, "=>")
			if !hasBody && strings.HasPrefix(head, "200") {
				body = "<response/>"
			}
			if reply != "drop" {
				fmt.Fprintf(theirs, "HTTP/1.0 %s\r\n\r\n%s", strings.ReplaceAll(head, "|", "\r\n"), body)
			}
		}()
		return ours, nil
	}
	b := &Backend{httpconn.NewServer(httpconn.New(dial, 1024, false), &url.URL{Host: "backend.invalid"})}
	d.UpstreamReference, d.Reached, d.Request = "onward", func() {}, call.Payload{Format: call.JSON, Body: []byte(`{"method":"m"}`)}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	outcome = b.Send(ctx, d)
	return outcome, strings.TrimSpace(requests)
}

const (
	running         = "202|Call-State: running"
	shown           = `200|Call-State: running|ETag: "1"=>{}`
	shownDone       = `200|Call-State: done=>{"result":{"response":7}}`
	turnedAwayReply = `200|Call-State: undelivered=><fault code="-32003">the call did not run: the backend answered HTTP 429</fault>`
)

func TestWhatEachConversationComesTo(t *testing.T) {
	for _, c := range []struct {
		replies, requests string
		verdict           call.Verdict
		conclusive        bool
	}{
		{"200", "POST", call.Answered, false},
		{"drop,down,504,202,drop,503,202,200", "POST POST POST POLL POLL POLL POLL", call.Answered, false},
		{"down", "", call.Unreachable, false},
		{"503|Srgp-Refusal: 503|Retry-After: 1", "POST", call.Deferred, false},
		{"503,200", "POST POST", call.Answered, false},
		{"400|Srgp-Refusal: 400", "POST", call.Refused, false},
		{"drop,403", "POST POST", call.Lost, true},
		{"202,400", "POST POLL", call.Lost, true},
		{"drop,down", "POST", call.Lost, false},
		{"drop,200|Call-State: undelivered", "POST POST", call.Refused, true},
		{"200|Call-State: unknown", "POST", call.Lost, true},

		// What may be a proxy's proves nothing, and the server is asked again.
		{"400,404,405,200", "POST POST POST POST", call.Answered, false},
		{"303,200=>,200=><html>,200", "POST POST POST POST", call.Answered, false},
		{"503|Retry-After: 1,200", "POST POST", call.Answered, false},
		{"400", "POST POST POST POST", call.Lost, false},
		{"404", "POST POST POST POST", call.Lost, false},
		{"404,400|Srgp-Refusal: 400", "POST POST", call.Lost, true},
		{"404|Srgp-Refusal: 404", "POST", call.Refused, false},
		{"500|Srgp-Refusal: 500,200", "POST POST", call.Answered, false},
		{"429", "POST", call.Refused, false},
		{"drop,429,200", "POST POST POST", call.Answered, false},

		// POLL does not get through.
		{running + ",400=>Bad Request," + shown + "," + shownDone, "POST POLL GET GET", call.Answered, false},
		{running + ",403,403,200", "POST POLL GET POST", call.Answered, false},
		{running + ",404,404,404,200", "POST POLL GET POST POLL", call.Answered, false},
		{running + ",501,404|Srgp-Refusal: 404", "POST POLL GET", call.Lost, true},
		{running + ",400|Srgp-Refusal: 400", "POST POLL", call.Lost, true},
		{"202,405,200", "POST POLL POST", call.Answered, false},
		{"202,400=><html>,200", "POST POLL POST", call.Answered, false},

		// A Reference that is free at the server could be run by a POST that was lost.
		{turnedAwayReply, "POST", call.Refused, true},
		{"drop," + turnedAwayReply, "POST POST", call.Lost, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			got, requests := converse(t, call.Delivery{}, strings.Split(c.replies, ",")...)
			if got.Verdict != c.verdict || got.Conclusive != c.conclusive || requests != c.requests {
				t.Errorf("%s: got %+v, after %s", c.replies, got, requests)
			}
		})
	}
}

func TestALostCallIsNotStartedPastItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for left, want := range map[time.Duration]string{time.Hour: "POST", -time.Hour: "POLL"} {
			if _, requests := converse(t, call.Delivery{LostAttempts: 1, Deadline: time.Now().Add(left)}, "200"); requests != want {
				t.Errorf("with %v left: %s", left, requests)
			}
		}
	})
}

func TestALostCallIsNotStartedInPlaceOfAPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		late := call.Delivery{LostAttempts: 1, Deadline: time.Now().Add(-time.Hour)}
		if got, requests := converse(t, late, "405"); got.Verdict != call.Lost || strings.Contains(requests, "POST") {
			t.Errorf("got %+v, after %s", got, requests)
		}
		if got, requests := converse(t, late, "405", shownDone); string(got.Result.Body) != `{"response":7}` || requests != "POLL GET" {
			t.Errorf("got %+v, after %s", got, requests)
		}
	})
}

func TestASessionHasATwinAtTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var progress string
		d := call.Delivery{Session: "ours", Progress: func(text string) { progress = text }}
		first, requests := converse(t, d, `202|Token: v="1"|Progress: running: half`, "200")
		d.Values = first.Session
		second, more := converse(t, d, "403|Token: new", `200|Token: v="2"`)
		if got := fmt.Sprint(requests, "; ", more, "; ", second.Session[tokenKey], "; ", progress); got != `POSTnew POLLv="1"; POSTv="1" POSTnew; 2; half` {
			t.Error(got)
		}
	})
}
