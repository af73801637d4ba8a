package sartra_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/srgpd/srgpd/srgp/sartra"
)

func Example() {
	mux := http.NewServeMux()
	mux.HandleFunc("/order", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"buyer": "/customer/7"}`) })
	mux.HandleFunc("/customer/7", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"number": 7}`) })
	mux.Handle("/sartra", &sartra.Handler{Next: mux})
	server := httptest.NewServer(mux)
	defer server.Close()

	var batch sartra.Batch
	id := batch.Get("/order", sartra.Rule{Label: "buyer", Path: "buyer"})
	results, err := (&sartra.Client{URL: server.URL + "/sartra"}).Do(context.Background(), &batch)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(results.ReplyTo(id).Status, results.ByLabel("buyer")[0].URI, string(results.ByURI("/customer/7").Body))
	// Output: 200 /customer/7 {"number": 7}
}
