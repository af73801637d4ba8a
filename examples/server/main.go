// Command server serves a Go function over SRGP.
package main

import (
	"log"
	"net/http"

	"github.com/srgpd/srgpd/srgp/server"
)

func main() {
	s, err := server.Open(server.Config{Data: "srgpd-data", Methods: server.Methods{
		"math.add": func(a, b int) int { return a + b },
	}})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.ListenAndServe("127.0.0.1:8080", s))
}
