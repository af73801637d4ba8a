package httpconn

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"
)

func TestARequestIsWrittenAsNetHTTPWouldWriteIt(t *testing.T) {
	for _, c := range [][3]string{{"POST", "http://h:1/a b?c=d", "body"}, {"POST", "http://h", ""}, {"POLL", "http://[fe80::1%25eth0]:1/é", ""}} {
		through := func(write func(*http.Request, io.Writer) error) string {
			request, _ := http.NewRequestWithContext(t.Context(), c[0], c[1], strings.NewReader(c[2]))
			if request.Header = (http.Header{"User-Agent": {"u"}, "Cookie": {"a\r\nInjected: b", "c"}}); c[2] == "" {
				request.Body = nil
			}
			var sent bytes.Buffer
			if err := write(request, &sent); err != nil {
				t.Fatal(err)
			}
			read, err := http.ReadRequest(bufio.NewReader(&sent))
			if err != nil {
				t.Fatal(err)
			}
			text, _ := httputil.DumpRequest(read, true)
			return string(text)
		}
		if got, want := through(writeHTTP), through((*http.Request).Write); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}
