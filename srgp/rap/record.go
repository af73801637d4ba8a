package rap

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

type recordType byte

const (
	noRecord recordType = iota
	recordSetString
	recordSetRoute
	recordRequest
	recordResponse
	recordPause
	recordResume
	recordHijack
	firstUserRecord recordType = 0x80
)

// What RAP cannot say, in forms that its specification lets a peer ignore.
const (
	// abortRecord is a user record. It tells a broken body of unknown length from a whole one.
	abortRecord = "\xffabort"
	// targetHeader has the path and query as written, where decoding them would lose something.
	targetHeader = "Rap-Target"
	// refusedHeader, in a pause record, promises that no handler saw this exchange's request.
	refusedHeader = "Rap-Refused"
)

// request writes a request record. Its errors quote no values, which may be secret.
func (e *encoder) request(r *http.Request, length int64) error {
	method := cmp.Or(r.Method, http.MethodGet)
	host := cmp.Or(r.Host, r.URL.Host)
	path := cmp.Or(r.URL.Path, "/")
	if err := checkRequestLine(method, host, path); err != nil {
		return err
	}
	if r.URL.Opaque != "" {
		return errors.New("the URL is opaque, and RAP needs a path")
	}
	e.begin(recordRequest)
	e.string(method)
	if r.URL.Scheme == "https" {
		e.string("https")
	} else {
		e.string("http")
	}
	e.route(host, path)
	exact := e.query(r.URL.RawQuery)
	if !exact || r.URL.RawPath != "" || r.URL.ForceQuery {
		if !validValue(r.URL.RawQuery) {
			return errors.New("the query has a control character")
		}
		e.entry(targetHeader, r.URL.RequestURI())
	}
	if err := e.header(r.Header); err != nil {
		return err
	}
	e.null()
	e.string(host)
	e.int64(length)
	return nil
}

// query writes a query decoded, and reports whether encoding it again gives the same text.
func (e *encoder) query(raw string) (exact bool) {
	exact = !strings.HasSuffix(raw, "&")
	for raw != "" {
		var pair string
		pair, raw, _ = strings.Cut(raw, "&")
		rawKey, rawValue, hasValue := strings.Cut(pair, "=")
		key, keyErr := url.QueryUnescape(rawKey)
		value, valueErr := url.QueryUnescape(rawValue)
		if pair == "" || keyErr != nil || valueErr != nil {
			exact = false
			continue
		}
		exact = exact && hasValue && url.QueryEscape(key) == rawKey && url.QueryEscape(value) == rawValue
		e.entry(key, value)
	}
	e.null()
	return exact
}

// request reads a request record. An error that is no violation spoils this request alone.
func (d *decoder) request(r *http.Request) error {
	r.Proto = "HTTP/1.1"
	r.ProtoMajor = 1
	r.ProtoMinor = 1
	r.Method = d.string()
	d.string() // The scheme, which net/http's handlers do not expect in a URL.
	r.URL = &url.URL{Path: d.route()}
	var query []byte
	d.pairs(func(key, value string) {
		query = append(query, '&')
		query = append(query, url.QueryEscape(key)...)
		query = append(query, '=')
		query = append(query, url.QueryEscape(value)...)
	})
	if query != nil {
		r.URL.RawQuery = string(query[1:])
	}
	header, headerErr := d.header()
	r.Header = header
	r.Host = d.string()
	r.ContentLength = d.contentLength(header)
	if err := cmp.Or(d.err, headerErr, checkRequestLine(r.Method, r.Host, r.URL.Path)); err != nil {
		return err
	}
	if target := header[targetHeader]; target != nil {
		exact, err := url.ParseRequestURI(target[0])
		if err != nil || exact.Path != r.URL.Path || exact.Scheme != "" {
			return errors.New(targetHeader + " disagrees with the path")
		}
		r.URL = exact
		delete(header, targetHeader)
	}
	delete(header, "Host")
	r.RequestURI = r.URL.RequestURI()
	return nil
}

// response reads a response or pause record.
func (d *decoder) response() (*http.Response, error) {
	r := &http.Response{Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, StatusCode: d.length()}
	header, headerErr := d.header()
	r.Header = header
	r.ContentLength = d.contentLength(header)
	if !statusAllowsBody(r.StatusCode) {
		r.ContentLength = 0 // Or else a proxy would add "Connection: close" to a 101.
	}
	r.Status = strconv.Itoa(r.StatusCode) + " " + http.StatusText(r.StatusCode)
	if err := cmp.Or(d.err, headerErr); err != nil {
		return nil, err
	}
	return r, checkStatus(r.StatusCode)
}

func checkStatus(status int) error {
	if status < 100 || status > 599 {
		return fmt.Errorf("status %d is not between 100 and 599", status)
	}
	return nil
}

// isInformational is true of a status that the real response follows.
func isInformational(status int) bool {
	return status < 200 && status != http.StatusSwitchingProtocols
}

func statusAllowsBody(status int) bool {
	return status >= 200 && status != http.StatusNoContent && status != http.StatusNotModified
}

func checkRequestLine(method, host, path string) error {
	if !validToken(method) || !validValue(host) {
		return errors.New("the method or the host has a character that HTTP forbids")
	}
	if !strings.HasPrefix(path, "/") {
		return errors.New("the path does not start with a slash")
	}
	// Resolving these instead could lead outside the prefix that a gateway has authorized.
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "." || segment == ".." {
			return errors.New("the path has a . or .. element")
		}
	}
	return nil
}
