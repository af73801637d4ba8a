package rpctest

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

// Answer is an HTTP response, read whole.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// String has the status, the headers and the body, as a test would look for them.
func (a Answer) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "HTTP %d\n", a.Status)
	_ = a.Header.Write(&text)
	return strings.ReplaceAll(text.String(), "\r\n", "\n") + "\n" + a.Body
}

// Expect checks the status, and that String holds each text, or lacks it if it starts with "!".
func (a Answer) Expect(t testing.TB, status int, texts ...string) Answer {
	t.Helper()
	for _, text := range append(texts, fmt.Sprintf("HTTP %d\n", status)) {
		if wanted, absent := strings.CutPrefix(text, "!"); strings.Contains(a.String(), wanted) == absent {
			t.Errorf("want %q of:\n%.1500s", text, a)
			break
		}
	}
	return a
}

var client = &http.Client{
	Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 256, IdleConnTimeout: 5 * time.Second},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Try makes one request. Each header is "Name: value".
func Try(ctx context.Context, verb, url string, body io.Reader, headers ...string) (Answer, error) {
	request, err := http.NewRequestWithContext(ctx, verb, url, body)
	if err != nil {
		return Answer{}, err
	}
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Add(name, value)
		}
	}
	response, err := client.Do(request)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Answer{response.StatusCode, response.Header, string(text)}, err
}

// Do is Try for a request that must get an answer.
func Do(t testing.TB, verb, url, body string, headers ...string) Answer {
	t.Helper()
	answer, err := Try(t.Context(), verb, url, strings.NewReader(body), headers...)
	if err != nil {
		t.Errorf("%s %s: %v", verb, url, err)
	}
	return answer
}

// Call writes a call in the JSON form.
func Call(method string, params ...any) string {
	body, _ := json.Marshal(map[string]any{"method": method, "params": append([]any{}, params...)})
	return string(body)
}

// Eventually waits for something outside the process, which gives no signal.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !happened() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
