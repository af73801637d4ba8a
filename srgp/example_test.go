package srgp_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http/httptest"
	"os"

	"github.com/srgpd/srgpd/srgp"
	"github.com/srgpd/srgpd/srgp/server"
)

// shop returns a client of a server that the examples call.
func shop() (client *srgp.Client, stop func()) {
	dir, _ := os.MkdirTemp("", "shop")
	invoices := 0
	s, err := server.Open(server.Config{Data: dir, Log: slog.New(slog.DiscardHandler), Methods: server.Methods{
		"orders.invoice": func(order int) (int, error) {
			if order != 7 {
				return 0, &srgp.Fault{Code: 404, Text: "no such order"}
			}
			invoices++
			return invoices, nil
		},
	}})
	web := httptest.NewServer(s)
	if err == nil {
		client, err = srgp.NewClient(web.URL)
	}
	if err != nil {
		log.Fatal(err)
	}
	return client, func() { web.Close(); _ = s.Close(); _ = os.RemoveAll(dir) }
}

func ExampleClient_Call() {
	client, stop := shop()
	defer stop()

	for _, order := range []int{7, 7, 8} {
		// With a Reference of your own, even a second run of this program is safe.
		var invoice int
		err := client.Call(context.Background(), "orders.invoice", &invoice, order, srgp.Reference(fmt.Sprint("invoice-", order)))
		switch fault, failed := errors.AsType[*srgp.Fault](err); {
		case failed:
			fmt.Println("it failed:", fault.Text)
		case errors.Is(err, srgp.ErrUnknown):
			fmt.Println("it may have run:", err)
		case err != nil:
			fmt.Println(err)
		default:
			fmt.Println("invoice", invoice)
		}
	}
	// Output:
	// invoice 1
	// invoice 1
	// it failed: no such order
}

func ExampleClient_Start() {
	client, stop := shop()
	defer stop()

	pending, err := client.Start(context.Background(), "orders.invoice", 7)
	if err != nil {
		fmt.Println(err)
		return
	}
	reference := pending.Reference() // which is all that another process needs

	var invoice int
	err = client.Resume(reference).Wait(context.Background(), &invoice)
	fmt.Println(invoice, err)
	// Output: 1 <nil>
}
