// Package srgp calls methods over SRGP, safely however bad the network is.
//
// [Client.Call] names each call with a Reference, and repeats the request until
// it has the answer. The server runs the call at most once, however often it is sent.
// [Client.Start] returns as soon as the server has the call, and any process can
// then [Client.Resume] it. A [Receiver] takes answers as callbacks.
//
// A call ends in one of these ways:
//
//	nil                           it ran, and the result has been stored
//	errors.As(err, &fault)        it ran, and failed: see Fault
//	errors.Is(err, ErrNotRun)     it did not run
//	errors.Is(err, ErrNotSent)    this try ran nothing, and can be repeated
//	errors.Is(err, ErrUnknown)    it may have run; with ErrPending too, ask again later
//	errors.Is(err, ErrNoResult)   it ran, and its result cannot be had
//
// Package server, below this one, is the other end.
package srgp
