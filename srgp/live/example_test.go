package live_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/srgp/live"
)

func Example() {
	var jobs live.Map
	server := httptest.NewServer(&live.Server{
		Multiplex: "/multi",
		Resolve: func(_ *http.Request, uri *url.URL) (live.Resource, error) {
			switch id, ok := strings.CutPrefix(uri.Path, "/jobs/"); {
			case !ok:
				return nil, live.ErrNotFound
			case id == "":
				return &jobs, nil
			default:
				return jobs.Item(id), nil
			}
		},
	})
	defer server.Close()

	for event, err := range new(live.Client).Watch(context.Background(), server.URL+"/jobs/") {
		switch event.Kind {
		case live.KindReady:
			err = jobs.Put("backup", map[string]int{"percent": 10})
		case live.KindChildAdded:
			fmt.Printf("%s %s\n", event.Kind, event.JSON)
			jobs.Delete(event.ID)
		case live.KindChildRemoved:
			fmt.Println(event.Kind, event.ID)
			return
		}
		if err != nil {
			log.Print(err)
			return
		}
	}
	// Output:
	// child-added {"id":"backup","percent":10}
	// child-removed backup
}
