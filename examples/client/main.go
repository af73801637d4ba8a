// Command client calls the example server.
package main

import (
	"context"
	"fmt"

	"github.com/srgpd/srgpd/srgp"
)

func main() {
	var sum int
	client, err := srgp.NewClient("http://127.0.0.1:8080/")
	if err == nil {
		err = client.Call(context.Background(), "math.add", &sum, 2, 3)
	}
	fmt.Println(sum, err)
}
