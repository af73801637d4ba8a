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
	head = append(append(append(head, ' '), strings.ReplaceAll(request.URL.RequestURI(), " ", "%20")...), " HTTP/1.1\r\n"...)
	field := func(name, value string) {
		if strings.ContainsAny(value, "\r\n") {
			value = oneLine.Replace(value)
		}
		head = append(append(append(append(head, name...), ": "...), value...), "\r\n"...)
	}
	host := request.URL.Host
	if zone, end := strings.IndexByte(host, '%'), strings.IndexByte(host, ']'); 0 <= zone && zone < end {
		host = host[:zone] + host[end:]
	}
	field("Host", host)
	for name, values := range request.Header {
		for _, value := range values {
			field(name, value)
		}
	}
	if request.Body != nil || request.Method == http.MethodPost {
		field("Content-Length", strconv.FormatInt(request.ContentLength, 10))
	}
	_, err := w.Write(append(head, "\r\n"...))
	if err == nil && request.Body != nil {
		_, err = io.Copy(w, request.Body)
	}
	return err
}
