//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
)

const (
	benchPath   = "/RPC2"
	benchMethod = "orders.confirm"
)

// requests appends the next request to a buffer, and returns it with a text that its answer must hold.
type requests func(buffer []byte) (request []byte, want string)

// plainCall has no Reference.
func plainCall(buffer []byte) ([]byte, string) { return numberedCall(buffer, "", rand.IntN(1e9)) }

// newCall has a Reference that no call has had.
func newCall(buffer []byte) ([]byte, string) {
	return numberedCall(buffer, "Reference: "+newReference()+"\r\n", rand.IntN(1e9))
}

func newJSONCall(buffer []byte) ([]byte, string) {
	number := strconv.Itoa(rand.IntN(1e9))
	body := `{"method":"` + benchMethod + `","params":[` + number + `,"confirmed by the night shift"]}`
	return appendHeldCall(buffer, body), ":" + number + "}"
}

func newJSONRPCCall(buffer []byte) ([]byte, string) {
	number := strconv.Itoa(rand.IntN(1e9))
	body := `{"jsonrpc":"2.0","id":7,"method":"` + benchMethod + `","params":[` + number + `,"confirmed by the night shift"]}`
	return appendHeldCall(buffer, body), ":" + number + "}"
}

// numberedCall is in XML-RPC, and the backend answers it with its number.
func numberedCall(buffer []byte, headers string, number int) ([]byte, string) {
	request := appendRequest(buffer, "POST "+benchPath, headers+"Content-Type: text/xml\r\n", xmlrpcCall(benchMethod, number))
	return request, xmlrpcAnswer(number)
}

// appendHeldCall gives a call a new Reference, and waits for its answer in any format.
func appendHeldCall(buffer []byte, body string) []byte {
	return appendRequest(buffer, "POST "+benchPath, "Wait: 60\r\nReference: "+newReference()+"\r\n", body)
}

func appendRequest(buffer []byte, line, headers, body string) []byte {
	return fmt.Appendf(buffer, "%s HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n%s", line, headers, len(body), body)
}

func xmlrpcCall(method string, number int) string {
	return `<?xml version="1.0"?><methodCall><methodName>` + method + `</methodName><params>` +
		`<param><value><int>` + strconv.Itoa(number) + `</int></value></param>` +
		`<param><value><string>confirmed by the night shift</string></value></param></params></methodCall>`
}

func xmlrpcAnswer(number int) string { return "<int>" + strconv.Itoa(number) + "<" }

// newReference is random, like a UUID, which is the hard case for an index.
func newReference() string { return fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64()) }
