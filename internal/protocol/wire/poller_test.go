package wire

import (
	"encoding/json"
	"net/http"
	"net/url"
	"testing"
)

func TestCallURL(t *testing.T) {
	for _, c := range []struct{ endpoint, reference, want string }{
		{"http://h/rpc", "r", "http://h/rpc/calls/r"},
		{"http://h", "r", "http://h/calls/r"},
		{"http://h/a%2Fb/?key=1", "x/y?%", "http://h/a%2Fb/calls/x%2Fy%3F%25?key=1"},
		{"http://h/rpc", "..", "http://h/rpc/calls/%2E%2E"},
	} {
		endpoint, _ := url.Parse(c.endpoint)
		if got := CallURL(endpoint, c.reference).String(); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestAnAnswerThatQuotesAPageIsNoPlaceholder(t *testing.T) {
	for body, want := range map[string]bool{
		" \n":                          true,
		"<!DOCTYPE html><html></html>": true,
		`{"response":"<html>"}`:        false,
		`<?xml version="1.0"?>` + "\n<x:response><string><![CDATA[<html>]]></string></x:response>": false,
	} {
		if got := (Reply{Status: http.StatusOK, Body: []byte(body)}).IsPlaceholder(); got != want {
			t.Errorf("%q: got %v", body, got)
		}
	}
}

// Whatever a resource's body holds, the call has the state that its header gives.
func FuzzResource(f *testing.F) {
	f.Add([]byte(`{"progress":"half","result":{"response":1}}`), true)
	f.Add([]byte(`{"result":`), false)
	f.Fuzz(func(t *testing.T, body []byte, done bool) {
		state := "running"
		want := http.StatusAccepted
		if done {
			state = "done"
			want = http.StatusOK
		}
		p := Poller{way: byResource}
		got, askAgain := p.Read(Reply{Status: http.StatusOK, Header: http.Header{"Call-State": {state}}, Body: body}, true)
		if askAgain || got.Status != want || got.Body != nil && !json.Valid(got.Body) {
			t.Errorf("got %+v, %v", got, askAgain)
		}
	})
}
