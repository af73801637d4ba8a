package layout

import (
	"errors"

	"github.com/srgpd/srgpd/internal/core/call"
)

// A stored record is a fixed part, then texts with their lengths in front, then
// the parts that few calls have, each marked by a flag. It keeps its size through
// an ordinary life, so a full page does not split when its calls finish.

var errBadRecord = errors.New("its record is malformed")

const (
	provisionalFlag = 1 << iota
	repairFlag
	extrasFlag
	callbackFlag
	actionsFlag
	faultedFlag
	unnamedFlag
	internalFlag
)

// walk takes a record's fields in their stored order, to write or to read them.
func walk(c *Codec, r *call.Record, flags *uint8) {
	c.Bytes((*uint8)(&r.State), (*uint8)(&r.Format), (*uint8)(&r.Request.Format), (*uint8)(&r.Result.Format), flags)
	c.Counts(&r.Attempt, &r.LostAttempts, &r.MaxResends, &r.Status)
	c.Times(&r.Accepted, &r.Due, &r.Deadline, &r.Started, &r.Finished)
	c.Raw(r.Fingerprint[:])
	c.Texts(&r.Client, &r.Endpoint, &r.Reference, &r.Method, &r.Cause, &r.Request.Zone, &r.Result.Zone)
	if *flags&extrasFlag != 0 {
		c.Texts(&r.Session, &r.CredentialsHash, &r.UpstreamReference, &r.Request.Dialect, (*string)(&r.Request.Header), (*string)(&r.Result.Header))
	}
	if callback := &r.Callback; *flags&callbackFlag != 0 {
		c.Bytes((*uint8)(&callback.State))
		c.Counts(&callback.Attempts)
		c.Times(&callback.Since, &callback.Due)
		c.Duration(&r.ExtraRetention)
		c.Texts(&callback.Target, &callback.Receiver, &callback.Cause)
	}
	if count := uint8(len(r.Actions)); *flags&actionsFlag != 0 {
		c.Bytes(&count)
		if c.Reading {
			r.Actions = make([]call.Action, count)
		}
		for i := range r.Actions {
			a := r.Actions[i] // a copy, since others may be reading the slice
			c.Times(&a.At)
			c.Texts(&a.By, &a.What, &a.Note, &a.Was)
			if c.Reading {
				r.Actions[i] = a
			}
		}
	}
}

// EncodeRecord leaves out the bodies.
func EncodeRecord(r call.Record) []byte {
	var flags uint8
	if r.Provisional {
		flags |= provisionalFlag
	}
	if r.Session != "" || r.CredentialsHash != "" || r.UpstreamReference != "" || r.Request.Dialect != "" || r.Request.Header != "" || r.Result.Header != "" {
		flags |= extrasFlag
	}
	if len(r.Actions) > 0 {
		flags |= actionsFlag
	}
	if r.Faulted {
		flags |= faultedFlag
	}
	if r.Unnamed {
		flags |= unnamedFlag
	}
	if r.Internal {
		flags |= internalFlag
	}
	if r.Repair {
		flags |= repairFlag
	}
	if r.Callback.State != 0 {
		flags |= callbackFlag
	}
	c := Codec{Data: make([]byte, 0, 192)}
	walk(&c, &r, &flags)
	return c.Data
}

// DecodeRecord undoes [EncodeRecord], and keeps nothing of data.
func DecodeRecord(data []byte) (r call.Record, err error) {
	var flags uint8
	c := Codec{Data: data, Reading: true}
	walk(&c, &r, &flags)
	r.Provisional = flags&provisionalFlag != 0
	r.Unnamed = flags&unnamedFlag != 0
	r.Internal = flags&internalFlag != 0
	r.Repair = flags&repairFlag != 0
	r.Faulted = flags&faultedFlag != 0
	if !c.Whole() || r.State < call.Queued || r.State > call.Expired || r.Callback.State > call.Dismissed {
		return r, errBadRecord
	}
	return r, nil
}
