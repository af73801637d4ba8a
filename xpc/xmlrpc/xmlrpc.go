// Package xmlrpc reads and writes XML-RPC, as the messages and values of
// package xpc.
//
// It writes what old servers accept, and reads what real servers send: control
// characters in strings, a PHP warning before the reply, dates in a dozen
// spellings. It never guesses at what is missing, so a reply that was cut short
// before its last tag is an error and not a shorter list. Errors are [*xpc.Error].
package xmlrpc

import (
	"github.com/srgpd/srgpd/internal/codec/valuepath"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/xpc"
)

func errorAt(path *valuepath.Path, err error) error {
	at, cause := xmlscan.Locate(err)
	return &xpc.Error{Line: at.Line, Column: at.Column, Path: path.String(), Err: cause}
}
