package rap_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"

	"github.com/srgpd/srgpd/srgp/rap"
)

func Example() {
	ctx := context.Background()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	upstream := &rap.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "hello, ", r.FormValue("name"))
	})}
	go func() { _ = upstream.Serve(listener) }()
	defer upstream.Close()

	transport := &rap.Transport{Address: listener.Addr().String()}
	defer transport.Close()
	client := &http.Client{Transport: transport}
	greet := func() {
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://app.example/?name=Ada", nil)
		response, err := client.Do(request)
		if err != nil {
			fmt.Println("paused:", errors.Is(err, rap.ErrPaused), "safe to resend:", errors.Is(err, rap.ErrNotSent))
			return
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		fmt.Println(response.Status, string(text))
	}
	greet()
	upstream.Pause()
	greet()
	// Output:
	// 200 OK hello, Ada
	// paused: true safe to resend: true
}
