// Package xpc reads and writes XPC, a compact XML envelope for remote calls,
// and its lossless JSON form.
//
// A [Message] is a [Call], a [Response] or a [Fault], and carries [Value]s of
// nine types. [Decode] and [Encode] convert between messages and XML,
// [DecodeJSON] and [EncodeJSON] between messages and JSON, and [Marshal] and
// [Unmarshal] between values and ordinary Go types. Package xmlrpc, below this
// one, carries the same messages as XML-RPC.
//
// A failure to read or write a message is an [*Error], which gives the line,
// the column and the path of the value at fault.
package xpc
