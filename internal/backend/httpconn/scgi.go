package httpconn

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/units"
)

// NewSCGI returns a client that speaks SCGI, which has a connection for each request.
func NewSCGI(dial Dial, maxReply units.Size) *Client {
	c := New(dial, maxReply, false)
	c.framing = framing{writeSCGI, readSCGI}
	return c
}

// writeSCGI writes the CGI variables as a netstring, and then the body.
func writeSCGI(r *http.Request, w io.Writer) error {
	// Servers insist on these two coming first.
	variables := []string{
		"CONTENT_LENGTH", strconv.FormatInt(r.ContentLength, 10), "SCGI", "1",
		"REQUEST_METHOD", r.Method, "REQUEST_URI", r.URL.RequestURI(), "PATH_INFO", r.URL.Path, "QUERY_STRING", r.URL.RawQuery,
		"SERVER_PROTOCOL", "HTTP/1.1",
	}
	if r.Header["Host"] == nil {
		variables = append(variables, "HTTP_HOST", r.URL.Host)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		variable := strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
		if variable != "CONTENT_TYPE" {
			variable = "HTTP_" + variable
		}
		variables = append(variables, variable, r.Header.Get(name))
	}
	head := strings.Join(variables, "\x00") + "\x00"
	if strings.Count(head, "\x00") != len(variables) {
		return errors.New("a header or the path has a NUL, which SCGI cannot carry")
	}
	_, err := fmt.Fprintf(w, "%d:%s,", len(head), head)
	if err == nil && r.Body != nil {
		_, err = io.Copy(w, r.Body)
	}
	return err
}

// readSCGI reads a CGI response, or the whole HTTP one that some servers send.
func readSCGI(in *bufio.Reader, request *http.Request) (*http.Response, error) {
	if start, _ := in.Peek(len("HTTP/")); string(start) == "HTTP/" {
		return http.ReadResponse(in, request)
	}
	fields, err := textproto.NewReader(in).ReadMIMEHeader()
	if err != nil {
		return nil, err
	}
	response := &http.Response{Header: http.Header(fields), Close: true, ContentLength: -1, Body: io.NopCloser(in)}
	status, _, _ := strings.Cut(cmp.Or(fields.Get("Status"), "200"), " ")
	response.StatusCode, err = strconv.Atoi(status)
	if err != nil || response.StatusCode < 200 || response.StatusCode > 599 {
		return nil, errors.New("its status is malformed")
	}
	if length, err := strconv.ParseUint(fields.Get("Content-Length"), 10, 62); err == nil {
		response.ContentLength = int64(length)
		response.Body = io.NopCloser(&sized{io.LimitedReader{R: in, N: response.ContentLength}})
	}
	return response, nil
}

// sized is a body that must have the length that was announced.
type sized struct{ io.LimitedReader }

func (s *sized) Read(p []byte) (int, error) {
	n, err := s.LimitedReader.Read(p)
	if errors.Is(err, io.EOF) && s.N > 0 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}
