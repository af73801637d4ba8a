package layout

import (
	"time"

	"github.com/srgpd/srgpd/internal/core/call"
)

// Format 1 is read where it lies, and never written. Its fields are known by their
// order, and it has no checksums.

// The flags of a record. Three of them say which optional parts follow.
const (
	provisionalFlag = 1 << iota
	repairFlag
	extrasFlag
	callbackFlag
	actionsFlag
	faultedFlag
	allFlags = 1<<iota - 1
)

func readFormat1Record(data []byte, r *call.Record) error {
	c := &Codec{Data: data, Reading: true}
	var flags uint8
	c.Bytes((*uint8)(&r.State), (*uint8)(&r.Format), (*uint8)(&r.Request.Format), (*uint8)(&r.Result.Format), &flags)
	r.Provisional = flags&provisionalFlag != 0
	r.Repair = flags&repairFlag != 0
	r.Faulted = flags&faultedFlag != 0
	readCounts(c, &r.Attempt, &r.LostAttempts, &r.MaxResends, &r.Status)
	c.Times(&r.Accepted, &r.Due, &r.Deadline, &r.Started, &r.Finished)
	c.Raw(r.Fingerprint[:])
	c.Texts(&r.Client, &r.Endpoint, &r.Reference, &r.Method, &r.Cause, &r.Request.Zone, &r.Result.Zone)
	if flags&extrasFlag != 0 {
		c.Texts(&r.Session, &r.CredentialsHash, &r.UpstreamReference, &r.Request.Dialect)
		c.Texts((*string)(&r.Request.Header), (*string)(&r.Result.Header))
	}
	if flags&callbackFlag != 0 {
		c.Bytes((*uint8)(&r.Callback.State))
		readCounts(c, &r.Callback.Attempts)
		c.Times(&r.Callback.Since, &r.Callback.Due)
		r.ExtraRetention = time.Duration(c.Number(0, 8))
		c.Texts(&r.Callback.Target, &r.Callback.Receiver, &r.Callback.Cause)
	}
	if flags&actionsFlag != 0 {
		for range c.Number(0, 1) {
			var action call.Action
			actionLayout(c, &action)
			r.Actions = append(r.Actions, action)
		}
	}
	if !c.Whole() || flags > allFlags || !hasKnownStates(r) {
		return errMalformed
	}
	return nil
}

func readCounts(c *Codec, counts ...*int) {
	for _, count := range counts {
		*count = int(c.Number(0, 4))
	}
}

func readFormat1Session(data []byte, s *call.Session) error {
	c := &Codec{Data: data, Reading: true}
	c.Times(&s.Used, &s.Keep)
	c.Texts(&s.Client, &s.Endpoint)
	readValues(c, s.Values)
	if !c.Whole() {
		return errMalformed
	}
	return nil
}
