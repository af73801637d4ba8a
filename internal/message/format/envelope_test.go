package format_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/format"
)

func toy(body string) call.Payload { return call.Payload{Format: format.Toy, Body: []byte(body)} }

func TestNamedParametersAreNeverPutInSomeOrder(t *testing.T) {
	named := toy("7\n" + `{"method":"pay","params":[{"to":"ann","from":"bob"}]}`)
	for _, to := range []call.Format{call.XPC, call.XMLRPC, call.JSON} {
		if got, err := format.Stored().Convert(named, to); !errors.Is(err, format.ErrNamedParams) {
			t.Errorf("as %s: %s, %v", format.Of(to).Name, got.Body, err)
		}
	}
	if got, err := format.Stored().Decode(named); !errors.Is(err, format.ErrNamedParams) {
		t.Errorf("decoded: %v, %v", got, err)
	}
	e, _ := format.Stored().Read(named)
	if got, err := format.Stored().Write(e, format.Toy, call.Style{}); err != nil || string(got.Body) != string(named.Body)+"\n" {
		t.Errorf("in its own format: %s, %v", got.Body, err)
	}
}

func TestEachRepeatIsAnsweredWithItsOwnID(t *testing.T) {
	done := call.Record{State: call.Done, Result: toy("1\n" + `{"fault":{"code":4,"text":"no|stock"}}`)}
	for _, c := range []struct {
		record   call.Record
		to       call.Format
		id, want string
	}{
		{done, format.Toy, "2", "2\n" + `{"fault":{"code":4,"text":"no|stock"}}`},
		{call.Record{State: call.Unknown}, format.Toy, "3", "3\n" + `{"fault":{"code":-32001,`},
		{done, call.JSON, "4", `{"fault":{"code":4,"text":"no"}}`},
	} {
		if got, err := answers.Write(&c.record, c.to, []byte(c.id)); err != nil || !strings.HasPrefix(string(got.Body), c.want) {
			t.Errorf("got %s, %v; want %s", got.Body, err, c.want)
		}
	}
}
