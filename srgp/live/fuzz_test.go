package live

import (
	"bytes"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func FuzzLinks(f *testing.F) {
	f.Add(`</a?b=1,2>; title="x, y"; rel="changes changes-wait", <b>;rel=next`, "a,b>; rel=x")
	base := &url.URL{Scheme: "http", Host: "site", Path: "/"}
	f.Fuzz(func(t *testing.T, header, checkpoint string) {
		parseLinks(base, header)
		links := parseLinks(base, (&cursor{base: url.URL{Path: "/c/"}}).link("changes", "after", checkpoint))
		if len(links) != 1 || links["changes"].Query().Get("after") != checkpoint {
			t.Errorf("%q came back as %v", checkpoint, links)
		}
	})
}

func FuzzEvents(f *testing.F) {
	f.Add(": hello\r\nid: 1\ndata: a\ndata:b\n\nevent: stale\ndata", ` {"a": 1}`)
	f.Fuzz(func(t *testing.T, stream, data string) {
		until(strings.NewReader(stream), "\x00")
		if w := httptest.NewRecorder(); !strings.ContainsAny(data, "\r\n") && writeEvent(w, "1", []byte(data), true) {
			if events := until(bytes.NewReader(w.Body.Bytes()), data); !slices.Equal(events, []streamEvent{{id: "1", data: data, hasData: true}}) {
				t.Errorf("%q came back as %+v", data, events)
			}
		}
	})
}

func FuzzMultiplexedQuery(f *testing.F) {
	f.Add(`u=%2Fa%3Fafter%3D1%26max%3D2&inm="b"&u=/b&stream=1`)
	f.Fuzz(func(t *testing.T, query string) {
		all, err := parseResourceQuery(query)
		var pairs []string
		for _, one := range all {
			_, _ = open(one.uri, func(*url.URL) (Resource, error) { return new(Map), nil })
			pairs = append(pairs, "u="+url.QueryEscape(one.uri), "inm="+url.QueryEscape(one.tag))
		}
		if again, _ := parseResourceQuery(strings.Join(pairs, "&")); err == nil && !slices.Equal(all, again) {
			t.Errorf("%v came back as %v", all, again)
		}
	})
}
