package sartra

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestAServerWithoutSARTRAIsToldFromARefusal(t *testing.T) {
	for status, want := range map[int]bool{200: true, 404: true, 501: true, 400: false, 403: false} {
		plain := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "hello", status) })
		_, err := (&Client{URL: "http://site", HTTP: &http.Client{Transport: inProcess{plain}}}).Do(t.Context(), get("/a"))
		if err == nil || errors.Is(err, ErrNotServed) != want {
			t.Errorf("%d: %v", status, err)
		}
	}
}

func TestAHeaderThatCannotBeSentIsRefused(t *testing.T) {
	for _, header := range []http.Header{{"Bad Name": {"x"}}, {"A:b": {"x"}}, {"Name": {"two\nlines"}}} {
		var b Batch
		b.Add(Request{URI: "/a", Header: header})
		_, err := (&Client{URL: "http://site", HTTP: &http.Client{Transport: inProcess{&Handler{Next: new(site)}}}}).Do(t.Context(), &b)
		if !strings.HasPrefix(fmt.Sprint(err), "request 1: the header") {
			t.Errorf("%v: %v", header, err)
		}
	}
}
