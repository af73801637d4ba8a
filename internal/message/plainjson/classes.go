package plainjson

import (
	"encoding/base64"
	"time"

	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// Tryton writes what JSON lacks as an object that names its class. Only a datetime and bytes
// have types of their own here. Its other classes, such as Decimal, are maps in its XML-RPC too.

const classKey = "__class__"

var datetimeKeys = [...]string{"year", "month", "day", "hour", "minute", "second", "microsecond"}

// fromClass returns the date or the binary that a map stands for, or else the map.
func fromClass(members xpc.Map, zone *time.Location) xpc.Value {
	switch class, _ := members.Get(classKey).(xpc.String); {
	case class == "bytes" && len(members) == 2:
		text, isText := members.Get("base64").(xpc.String)
		if data, err := xsd.Base64([]byte(text)); err == nil && isText {
			return xpc.Binary(data)
		}
	case class == "datetime" && len(members) == 1+len(datetimeKeys):
		var n [len(datetimeKeys)]int
		for i, key := range datetimeKeys {
			part, _ := members.Get(key).(xpc.Int)
			n[i] = int(part)
		}
		t := time.Date(n[0], time.Month(n[1]), n[2], n[3], n[4], n[5], n[6]*int(time.Microsecond), zone)
		// time.Date would take the 31st of April for the 1st of May.
		if xpc.Equal(datetimeClass(t), members) {
			return xpc.Date{Time: t}
		}
	}
	return members
}

func datetimeClass(t time.Time) xpc.Map {
	microsecond := t.Nanosecond() / int(time.Microsecond)
	members := xpc.Map{{Key: classKey, Value: xpc.String("datetime")}}
	for i, part := range [...]int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), microsecond} {
		members = append(members, xpc.Member{Key: datetimeKeys[i], Value: xpc.Int(part)})
	}
	return members
}

func bytesClass(data []byte) xpc.Map {
	return xpc.Map{
		{Key: classKey, Value: xpc.String("bytes")},
		{Key: "base64", Value: xpc.String(base64.StdEncoding.EncodeToString(data))},
	}
}
