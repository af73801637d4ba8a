package httpconn

import (
	"io"
	"net/http"
	"strconv"
	"strings"
)

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

// writeHTTP is [http.Request.Write] for a body of known length, at a third of the cost.
func writeHTTP(request *http.Request, w io.Writer) error {
	head := append(make([]byte, 0, 256), request.Method...)
	add := func(texts ...string) {
		for _, text := range texts {
			head = append(head, text...)
		}
	}
	field := func(name, value string) {
		if strings.ContainsAny(value, "\r\n") {
			value = oneLine.Replace(value)
		}
		add(name, ": ", value, "\r\n")
	}
	add(" ", strings.ReplaceAll(request.URL.RequestURI(), " ", "%20"), " HTTP/1.1\r\n")
	if request.Header["Host"] == nil {
		field("Host", withoutZone(request.URL.Host))
	}
	for name, values := range request.Header {
		for _, value := range values {
			field(name, value)
		}
	}
	expectsBody := request.Method == http.MethodPost || request.Method == http.MethodPut || request.Method == http.MethodPatch
	if request.Body != nil || expectsBody {
		field("Content-Length", strconv.FormatInt(request.ContentLength, 10))
	}
	_, err := w.Write(append(head, "\r\n"...))
	if err == nil && request.Body != nil {
		_, err = io.Copy(w, request.Body)
	}
	return err
}

// withoutZone drops the %zone of an IPv6 address, which means nothing to the server.
func withoutZone(host string) string {
	zone := strings.IndexByte(host, '%')
	end := strings.IndexByte(host, ']')
	if 0 <= zone && zone < end {
		return host[:zone] + host[end:]
	}
	return host
}
