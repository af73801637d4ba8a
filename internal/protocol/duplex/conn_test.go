package duplex

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

var echoes = Handlers{"echo": func(r *Request) { r.Reply(r.Data) }}

func pair(t *testing.T, near, far Handlers) (a, b *Conn) {
	one, other := net.Pipe()
	a, b = Start(one, 1<<20, near), Start(other, 1<<20, far)
	t.Cleanup(func() { a.Close(io.EOF); b.Close(io.EOF); <-a.Done(); <-b.Done() })
	return a, b
}

func framed(text string) []byte { return append([]byte{byte(len(text)), 0, 0, 0}, text...) }

func TestTwoSidesThatFloodEachOtherBothGetOn(t *testing.T) {
	a, b := pair(t, echoes, echoes)
	var floods sync.WaitGroup
	for _, c := range []*Conn{a, b} {
		floods.Go(func() {
			var all []*Pending
			for i := range 5 * MostPending {
				p, err := c.Send(t.Context(), "echo", fmt.Appendf(nil, `{"n":%d}`, i))
				if all = append(all, p); err != nil {
					t.Error(err)
					return
				}
			}
			for i, p := range all {
				if <-p.Done; string(p.Data) != fmt.Sprintf(`{"n":%d}`, i) {
					t.Errorf("request %d: %s, %v", i, p.Data, p.Err)
					return
				}
			}
		})
	}
	floods.Wait()
}

func TestRepliesComeInAnyOrder(t *testing.T) {
	held := make(chan *Request, 1)
	a, _ := pair(t, nil, Handlers{"hold": func(r *Request) { held <- r }})
	first, _ := a.Send(t.Context(), "hold", json.RawMessage("{}"))
	_, err := a.Ask(t.Context(), "dance", struct{}{})
	if refusal, _ := errors.AsType[*Error](err); refusal == nil || refusal.Code != NotImplemented {
		t.Errorf("an unknown type: %v", err)
	}
	(<-held).Reply(nil)
	if <-first.Done; string(first.Data) != "{}" {
		t.Errorf("%s, %v", first.Data, first.Err)
	}
}

func TestRequestsAreWrittenFirstAndRepliesNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		c, empty := Start(near, 100, echoes), json.RawMessage("{}")
		sent, _ := c.Send(t.Context(), "blocks", empty)
		synctest.Wait()
		_, _ = far.Write(framed(`{"type":"echo","id":7,"data":{},"novelty":1}`))
		synctest.Wait()
		_, _ = c.Send(t.Context(), "overtakes", empty)
		var order []string
		for in := bufio.NewReader(far); len(order) < 3; {
			m, _ := readMessage(in, func() int { return 100 })
			order = append(order, fmt.Sprint(m.Type, *m.ID))
		}
		if got := strings.Join(order, " "); got != "blocks0 overtakes1 7" {
			t.Error(got)
		}

		unsent, _ := c.Send(t.Context(), "unread", empty)
		_, _ = far.Write(framed(`{"id":5,"error":1}`))
		if <-c.Done(); errors.Is(sent.Err, ErrNotSent) || !errors.Is(unsent.Err, ErrNotSent) || !strings.Contains(c.Err().Error(), "request 5, which is not pending") {
			t.Errorf("%v; %v", sent.Err, unsent.Err)
		}
		time.Sleep(drainTimeout)
	})
}

func TestASideThatAsksAndNeverReadsIsCutOff(t *testing.T) {
	near, far := net.Pipe()
	c := Start(near, 100, echoes)
	for err := error(nil); err == nil; {
		_, err = far.Write(framed(`{"type":"echo","id":1}`))
	}
	if !strings.Contains(c.Err().Error(), "more than 4096 requests pending") {
		t.Error(c.Err())
	}
}

func TestAMillionValuesToASlowSideAreFewFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []string
		a, _ := pair(t, nil, Handlers{"progress": func(r *Request) {
			got = append(got, string(r.Data))
			time.AfterFunc(time.Second, func() { r.Reply(nil) })
		}})
		latest := Latest[int]{Send: func(n int) { _, _ = a.Ask(t.Context(), "progress", map[string]int{"n": n}) }}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for n := 1; n <= 1_000_000; n++ {
			if latest.Set(n); n%1000 == 0 {
				time.Sleep(10 * time.Millisecond)
			}
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; len(got) > 12 || got[len(got)-1] != `{"n":1000000}` || allocated > 500_000 {
			t.Errorf("%d bytes were allocated, for %v", allocated, got)
		}
		t.Logf("%d frames", len(got))
	})
}

func FuzzFrames(f *testing.F) {
	f.Add(framed(`{"type":"call","id":1,"data":{"a":[1]}}`))
	f.Add(framed(`{"id":1,"error":{"code":3,"message":"later"}}`))
	f.Add([]byte("Listening on port 80\n"))
	read := func(stream []byte, limit int) (message, error) {
		return readMessage(bufio.NewReader(bytes.NewReader(stream)), func() int { return limit })
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		if m, err := read(stream, 1000); err == nil && (m.Data == nil) != (m.Error == nil) {
			if again, err := read(m.frame(), 1<<20); err != nil || !bytes.Equal(again.frame(), m.frame()) {
				t.Errorf("%q came back as %+v, %v", m.frame(), again, err)
			}
		}
	})
}
