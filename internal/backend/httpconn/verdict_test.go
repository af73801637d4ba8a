package httpconn_test

import (
	"bufio"
	"bytes"
	"compress/zlib"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/srgpd/srgpd/internal/backend/httpconn"
	"github.com/srgpd/srgpd/internal/core/call"
)

const (
	response = "<methodResponse><params><param><value>1</value></param></params></methodResponse>"
	fault    = "<methodResponse><fault><value>no</value></fault></methodResponse>"
	page     = "<html><title>Error</title></html>"
)

// judge has a server take a while over a reply, and says what that proves.
func judge(t *testing.T, evidence httpconn.Evidence, after time.Duration, reply string) (outcome call.Outcome) {
	synctest.Test(t, func(t *testing.T) {
		client := httpconn.New(func(context.Context) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go func() {
				defer theirs.Close()
				if request, err := http.ReadRequest(bufio.NewReader(theirs)); err == nil {
					_, _ = io.Copy(io.Discard, request.Body)
					time.Sleep(after)
					_, _ = io.WriteString(theirs, reply)
				}
			}()
			return ours, nil
		}, 1024, false)
		r, err := post(t, client)
		if err != nil {
			t.Fatal(err)
		}
		outcome = evidence.Judge(r, call.XMLRPC, "")
	})
	return outcome
}

func evidence(hasAnswered bool) httpconn.Evidence {
	e := httpconn.NewServer(nil, nil).Evidence
	e.HasAnswered.Store(hasAnswered)
	return e
}

func withStatus(status int, body string) string {
	return fmt.Sprintf("HTTP/1.0 %d X\r\n\r\n%s", status, body)
}

func TestWhatEveryStatusProves(t *testing.T) {
	const quick, slow = 499 * time.Millisecond, 501 * time.Millisecond
	beforeAnswers := []int{401, 407, 429}
	plain := append([]int{301, 307, 308, 403, 406, 411, 413, 414, 415, 431}, beforeAnswers...)
	for status := 200; status < 600; status++ {
		if status == http.StatusNoContent || status == http.StatusNotModified { // which have no body
			continue
		}
		expect := func(what string, got call.Outcome, refusals []int, otherwise call.Verdict) {
			if slices.Contains(refusals, status) {
				otherwise = call.Refused
			}
			if got.Verdict != otherwise {
				t.Errorf("%d, %s: the verdict is %d, want %d", status, what, got.Verdict, otherwise)
			}
		}
		expect("a quick page", judge(t, evidence(true), quick, withStatus(status, page)), plain, call.Lost)
		expect("at a new address", judge(t, evidence(false), quick, withStatus(status, page)), append([]int{404, 405}, plain...), call.Lost)
		expect("a slow page", judge(t, evidence(false), slow, withStatus(status, page)), nil, call.Lost)
		expect("a quick fault", judge(t, evidence(false), quick, withStatus(status, fault)), beforeAnswers, call.Answered)
		expect("a slow response", judge(t, evidence(true), slow, withStatus(status, response)), nil, call.Answered)
	}
}

func TestTheOperatorsListsOutrankTheRest(t *testing.T) {
	e := evidence(true)
	e.RetryOn, e.RefuseOn, e.RefusalTime = []int{503}, []int{400}, 0
	for reply, want := range map[string]call.Outcome{
		"HTTP/1.0 503 X\r\nRetry-After: 7\r\n\r\n" + fault: {Verdict: call.Deferred, Delay: 7 * time.Second},
		withStatus(400, fault):                             {Verdict: call.Refused},
		withStatus(401, ""):                                {Verdict: call.Lost},
	} {
		if got := judge(t, e, 0, reply); got.Verdict != want.Verdict || got.Delay != want.Delay {
			t.Errorf("%q: %+v", reply, got)
		}
	}
}

func TestOnlyAWholeAnswerIsOne(t *testing.T) {
	var deflated bytes.Buffer
	w := zlib.NewWriter(&deflated)
	_, _ = io.WriteString(w, response)
	_ = w.Close()
	wrapped := deflated.String()
	const deflate, promisesMore = "HTTP/1.0 200 OK\r\nContent-Encoding: deflate\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\n"
	long := strings.Repeat("x", 2000)
	for reply, want := range map[string]call.Verdict{
		withStatus(200, "Warning: x\n"+response+"\nNotice"):          call.Answered,
		withStatus(200, strings.TrimSuffix(response, ">")):           call.Answered,
		promisesMore + response:                                      call.Answered,
		deflate + wrapped:                                            call.Answered,
		deflate + wrapped[2:len(wrapped)-4]:                          call.Answered,
		withStatus(200, strings.Replace(response, "1", long, 1)):     call.Answered,
		zipped(strings.Replace(response, "1", long, 1)):              call.Answered,
		"HTTP/1.0 200 OK\r\nContent-Encoding: utf-8\r\n\r\n" + fault: call.Answered,

		withStatus(200, ""):                                                    call.Lost,
		withStatus(200, page+long):                                             call.Lost,
		withStatus(200, response[:len(response)/2]):                            call.Lost,
		promisesMore + response[:len(response)/2]:                              call.Lost,
		deflate + wrapped[:len(wrapped)-1] + "?":                               call.Lost,
		withStatus(200, "<methodCall><methodName>m</methodName></methodCall>"): call.Lost,
	} {
		e := evidence(false)
		if got := judge(t, e, 0, reply); got.Verdict != want || e.HasAnswered.Load() != (want == call.Answered) {
			t.Errorf("%.90q: %+v", reply, got)
		}
	}
}

func TestTheTimeOfAnUploadIsNotTheBackends(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := httpconn.New(func(context.Context) (net.Conn, error) {
			ours, theirs := net.Pipe()
			go func() {
				defer theirs.Close()
				request, _ := http.ReadRequest(bufio.NewReader(theirs))
				for n := int64(1); n > 0; time.Sleep(10 * time.Millisecond) {
					n, _ = io.CopyN(io.Discard, request.Body, 16<<10)
				}
				_, _ = io.WriteString(theirs, withStatus(413, ""))
			}()
			return ours, nil
		}, 1024, false)
		server := httpconn.NewServer(client, &url.URL{Host: "backend.invalid"})
		start := time.Now()
		reply, err := server.Ask(t.Context(), http.MethodPost, "", make([]byte, 4<<20), func() {})
		if got := server.Judge(reply, call.XMLRPC, ""); err != nil || got.Verdict != call.Refused || time.Since(start) < 2*time.Second {
			t.Errorf("after %v: %+v, %v", time.Since(start), got, err)
		}
	})
}

func FuzzJudge(f *testing.F) {
	f.Add(200, "gzip", "text/xml; charset=latin1", response)
	f.Add(403, "", "", page)
	f.Fuzz(func(t *testing.T, status int, location, contentType, body string) {
		reply := httpconn.Reply{Status: status, Header: http.Header{"Location": {location}, "Content-Type": {contentType}}, Body: []byte(body)}
		got := evidence(true).Judge(reply, call.XMLRPC, "")
		if got.Verdict == call.Refused && status/100 != 3 && status/100 != 4 || strings.ContainsAny(got.Result.Charset+got.Cause, "\r\n") {
			t.Fatalf("%+v", got)
		}
	})
}
