package layout

import (
	"fmt"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/store"
)

// usualRecordSize is enough for most records.
const usualRecordSize = 192

// recordFields lists a record's fields, to write or to read them. fields.go says how to add one.
func recordFields(f *fields, c *Call) {
	// These change in an ordinary life. They take their room from the start, so the
	// record does not grow, and a full page of bbolt does not split when its calls finish.
	f.keepZeros = true
	number(f, 2, &c.State)
	number(f, 4, &c.Attempt)
	number(f, 6, &c.Result.Format)
	f.time(8, &c.Started)
	f.time(10, &c.Finished)
	f.keepZeros = false

	f.text(12, &c.Client)
	f.text(14, &c.Endpoint)
	f.text(16, &c.Reference)
	f.text(18, &c.Method)
	f.array(20, c.Fingerprint[:], c.Fingerprint == call.Fingerprint{})
	number(f, 22, &c.Format)
	number(f, 24, &c.Request.Format)
	f.time(26, &c.Accepted)
	f.time(28, &c.Due)
	f.time(30, &c.Deadline)
	f.checksum(32, &c.requestSum)
	f.checksum(34, &c.resultSum)

	f.flag(36, &c.Provisional)
	f.flag(38, &c.Unnamed)
	f.flag(40, &c.Internal)
	f.flag(42, &c.Repair)
	f.flag(44, &c.Faulted)
	number(f, 46, &c.LostAttempts)
	number(f, 48, &c.MaxResends)
	number(f, 50, &c.Status)
	number(f, 52, &c.ExtraRetention)
	f.text(54, &c.Cause)
	f.text(56, &c.Session)
	f.text(58, &c.CredentialsHash)
	f.text(60, &c.UpstreamReference)

	f.text(62, &c.Request.Zone)
	f.text(64, &c.Request.Dialect)
	f.text(66, (*string)(&c.Request.Header))
	f.text(68, &c.Result.Zone)
	f.text(70, &c.Result.Dialect)
	f.text(72, (*string)(&c.Result.Header))

	// These change in the ordinary life of a callback.
	f.keepZeros = c.Callback.State != 0
	number(f, 74, &c.Callback.State)
	number(f, 76, &c.Callback.Attempts)
	f.time(78, &c.Callback.Since)
	f.time(80, &c.Callback.Due)
	f.keepZeros = false
	f.text(82, &c.Callback.Target)
	f.text(84, &c.Callback.Receiver)
	f.text(86, &c.Callback.Cause)

	list(f, 88, &c.Actions, actionLayout)

	f.text(90, &c.User)
	f.text(92, &c.Request.Charset)
	f.text(94, &c.Result.Charset)
	number(f, 96, &c.FaultCode)
	f.text(98, &c.RefusalBody)

	number(f, 100, &c.Verification.Window)
	f.time(101, &c.Verification.LostAt) // a node that overlooked this would send the call, and not its lookup
	number(f, 102, &c.Verification.Lookups)
	f.time(104, &c.Verification.LookupStarted)
	number(f, 106, &c.Verification.Reruns)
	number(f, 108, &c.Verification.Decision)
	f.flag(110, &c.Released)
	f.flag(112, &c.Settled)
	list(f, 114, &c.History, eventLayout)
	f.text(116, &c.ExtrasHash)
	number(f, 118, &c.Verification.Quiet)

	// A node that overlooked one of these would leave the call in a line or a lane for ever.
	f.text(119, &c.OrderKey)
	f.flag(121, &c.InOrder)
	number(f, 123, &c.Place)
	f.flag(125, &c.Deduped)
	f.text(127, &c.Pool)
	f.text(129, &c.Pace)
	f.flag(131, &c.Scheduled)
	number(f, 133, &c.Size)

	number(f, 134, &c.Timeout)
	number(f, 136, &c.QueueTimeout)
	number(f, 138, &c.Retention)
	f.time(140, &c.Expected)
	number(f, 142, &c.RetentionShift)
	f.flag(143, &c.Salvaged) // a node that overlooked this would send an empty request

	f.text(144, &c.Operation)
	f.text(146, &c.Account)
	f.text(148, &c.Address)

	// A node that overlooked these would send the call, or its lookup, to the wrong backend.
	f.text(149, &c.Backend)
	f.text(151, &c.Via)
	f.flag(153, &c.Listed)
	f.text(155, &c.Identity)
	f.text(157, &c.Loss.Destination.Backend)
	f.flag(159, &c.Loss.Destination.Listed)
	f.text(161, &c.Loss.Destination.Address)
	f.text(163, &c.Loss.Destination.Identity)
	f.flag(165, &c.Loss.Scattered)
	number(f, 167, &c.Loss.BeforeRerun)
}

// list is one field, which holds each of its items in turn.
func list[T any](f *fields, tag uint64, items *[]T, layout func(*Codec, *T)) {
	if !f.Reading && len(*items) == 0 {
		return
	}
	var data []byte
	if !f.Reading {
		data = encodeList(*items, layout)
	}
	f.slice(tag, &data)
	if f.Reading && len(data) > 0 {
		decodeList(f, data, items, layout)
	}
}

func encodeList[T any](items []T, layout func(*Codec, *T)) []byte {
	var c Codec
	for _, item := range items {
		layout(&c, &item)
	}
	return c.Data
}

func decodeList[T any](f *fields, data []byte, items *[]T, layout func(*Codec, *T)) {
	c := Codec{Data: data, Reading: true}
	for len(c.Data) > 0 {
		var item T
		layout(&c, &item)
		*items = append(*items, item)
	}
	if c.malformed {
		f.fail()
	}
}

func eventLayout(c *Codec, e *call.Event) {
	c.Times(&e.At)
	c.Texts(&e.What, &e.Detail)
	e.Repeats = int(c.Number(uint64(e.Repeats), 8))
}

func actionLayout(c *Codec, a *call.Action) {
	c.Times(&a.At)
	c.Texts(&a.By, &a.What, &a.Note, &a.Was)
}

// EncodeCall leaves out the bodies. It encrypts a call that a [Cipher] has made or read.
func EncodeCall(c Call) []byte {
	f := recordMarker.writer(usualRecordSize)
	recordFields(&f, &c)
	return c.cipher.finish(recordMarker, &f, aRecord, "", c.NewerFields)
}

// DecodeCall reads a record of either format, and keeps nothing of data. Its error
// is [store.ErrDamaged] or [store.ErrNewer].
func DecodeCall(data []byte) (Call, error) { return Cipher{}.DecodeCall(data) }

// DecodeCall is [DecodeCall] for one that may be encrypted. Its error may also be [keyring.ErrNoKey].
func (c Cipher) DecodeCall(data []byte) (Call, error) { return c.decodeCall(data, 0) }

func (c Cipher) decodeCall(data []byte, mask uint32) (Call, error) {
	stored := Call{cipher: c}
	var err error
	if recordMarker.isOn(data) {
		err = readRecord(data, mask, &stored)
	} else {
		c.Keys.NoteClear()
		err = readFormat1Record(data, &stored.Record)
	}
	if err != nil {
		return Call{}, fmt.Errorf("its record %w", err)
	}
	return stored, nil
}

func readRecord(data []byte, mask uint32, c *Call) error {
	f, err := c.cipher.reader(recordMarker, aRecord, "", data, mask)
	if err != nil {
		return err
	}
	return readRecordFields(&f, c)
}

func readRecordFields(f *fields, c *Call) (err error) {
	recordFields(f, c)
	c.NewerFields, err = f.readNewer()
	if err != nil {
		return err
	}
	if !hasKnownStates(&c.Record) {
		return fmt.Errorf("%w, in a state that this one does not know", store.ErrNewer)
	}
	return nil
}

func hasKnownStates(r *call.Record) bool {
	return r.State >= call.Queued && r.State <= call.Expired && r.Callback.State <= call.Dismissed
}
