package httpconn

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

func TestAnSCGIRequest(t *testing.T) {
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://h/RPC2?a", strings.NewReader("body"))
	request.Header = http.Header{"Content-Type": {"text/xml"}, "User-Agent": {"u"}}
	var sent strings.Builder
	err := writeSCGI(request, &sent)
	const want = "172:CONTENT_LENGTH|4|SCGI|1|REQUEST_METHOD|POST|REQUEST_URI|/RPC2?a|PATH_INFO|/RPC2|QUERY_STRING|a|SERVER_PROTOCOL|HTTP/1.1|" +
		"HTTP_HOST|h|CONTENT_TYPE|text/xml|HTTP_USER_AGENT|u|,body"
	if got := strings.ReplaceAll(sent.String(), "\x00", "|"); err != nil || got != want || strings.Index(got, ",") != len("172:")+172 {
		t.Errorf("got %s, %v", got, err)
	}
}

var scgiReplies = map[string]string{
	"Status: 200 OK\r\nContent-Length: 2\r\n\r\nok, and more": "200 ok <nil>",
	"Content-Type: text/xml\n\nto the end":                    "200 to the end <nil>",
	"Status: 404\r\n\r\n":                                     "404  <nil>",
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok":          "200 ok <nil>",
	"Content-Length: 9\r\n\r\nhalf":                           "200 half unexpected EOF",
	"Status: 100\r\n\r\n":                                     "its status is malformed",
	"":                                                        "EOF",
}

func TestSCGIReplies(t *testing.T) {
	for reply, want := range scgiReplies {
		response, err := readSCGI(bufio.NewReader(strings.NewReader(reply)), nil)
		got := fmt.Sprint(err)
		if err == nil {
			body, err := io.ReadAll(response.Body)
			got = fmt.Sprintf("%d %s %v", response.StatusCode, body, err)
			_ = response.Body.Close()
		}
		if got != want {
			t.Errorf("%q: got %q", reply, got)
		}
	}
}

func FuzzSCGIReply(f *testing.F) {
	for reply := range scgiReplies {
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, reply string) {
		response, err := readSCGI(bufio.NewReader(strings.NewReader(reply)), nil)
		if err != nil {
			return
		}
		defer response.Body.Close()
		if body, err := io.ReadAll(response.Body); err == nil && response.ContentLength > 0 && response.ContentLength != int64(len(body)) && !strings.HasPrefix(reply, "HTTP/") {
			t.Fatalf("%d bytes passed for %d", len(body), response.ContentLength)
		}
	})
}
