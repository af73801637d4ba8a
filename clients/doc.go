// Package clients holds the clients for Python and JavaScript. Its only Go code is the
// suite that they and the Go client must all pass.
package clients
