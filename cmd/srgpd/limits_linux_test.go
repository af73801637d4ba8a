package main

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// upload sends a POST's head and then writes for as long as it is let, while it
// reads the answer. It returns how much it wrote.
func upload(t *testing.T, p *process, head string, piece []byte, pieces int) (rpctest.Answer, int) {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.url, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	written := make(chan int)
	go func() {
		total, err := io.WriteString(conn, "POST /demo HTTP/1.1\r\nHost: localhost\r\nReference: r\r\n"+head+"\r\n\r\n")
		for ; pieces > 0 && err == nil; pieces-- {
			_, err = conn.Write(piece)
			total += len(piece)
		}
		written <- total
	}()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	_ = conn.Close()
	return rpctest.Answer{Status: response.StatusCode, Header: response.Header, Body: string(body)}, <-written
}

func TestOversizedRequestsAreRefusedEarlyInLittleMemory(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "--demo")
	p.program, p.env = build(t, ""), []string{"SRGPD_LIMITS_STALL=2s"}
	p.start()
	const mebibyte = 1 << 20
	blanks := bytes.Repeat([]byte(" "), mebibyte)
	var member bytes.Buffer
	w := gzip.NewWriter(&member)
	_, _ = w.Write(blanks)
	_ = w.Close()

	for _, c := range []struct {
		head   string
		piece  []byte
		pieces int
		want   string
	}{
		{"Content-Length: 1073741824", blanks, 1024, "the request is 1 GiB; the limit is 32 MiB (limits.request)"},
		{"Transfer-Encoding: chunked", fmt.Appendf(nil, "%x\r\n%s\r\n", mebibyte, blanks), 1024, "over the limit of 32 MiB (limits.request)"},
		{fmt.Sprint("Content-Encoding: gzip\r\nContent-Length: ", 10240*member.Len()), member.Bytes(), 10240, "decompressed, is over the limit of 32 MiB"},
		{"Content-Length: 1000", []byte("<call"), 1, "the upload stalled after 5 bytes: less than 4 KiB came in 2s (limits.stall)"},
	} {
		answer, written := upload(t, p, c.head, c.piece, c.pieces)
		if answer.Expect(t, 400, c.want); written > 100*mebibyte {
			t.Errorf("%s: it took %d MiB before refusing", c.head, written/mebibyte)
		}
	}
	for start, level := range map[string]string{
		`<call method="m">`:                  "<array>",
		`{"method":"m","params":[`:           "[",
		`<methodCall><params><param><value>`: "<array><data><value>",
	} {
		rpctest.Do(t, "POST", p.url+"/demo", start+strings.Repeat(level, 100_000), "Reference: r").Expect(t, 400, "line 1, column", "the limit is 256 levels (limits.depth)")
	}
	rpctest.Do(t, "POST", p.url+"/demo", rpctest.Call("demo.counter"), "Reference: r").Expect(t, 200, `{"response":1}`)

	kibibytes := p.statusKiB("VmHWM")
	if kibibytes > 200<<10 {
		t.Errorf("peak memory: %d KiB", kibibytes)
	}
	t.Logf("peak memory: %d MiB", kibibytes>>10)
}

func TestAFullDisk(t *testing.T) {
	t.Parallel()
	p := newProcess(t)
	p.onSmallDisk(t)
	backend := rpctest.NewBackend(t)
	p.args = []string{"--endpoint", "/b=" + backend.URL(), "--wait", "1m"}
	url := p.start().url + "/b"
	before := rpctest.Do(t, "POST", url, rpctest.Call("run", "before"), "Reference: before").Expect(t, 200)

	filler := fmt.Sprintf("/proc/%d/root%s/filler", p.cmd.Process.Pid, p.data())
	if err := os.WriteFile(filler, make([]byte, 32<<20), 0o600); err == nil || !strings.Contains(err.Error(), "no space") {
		t.Fatalf("filling the disk: %v", err)
	}
	large := rpctest.Call("run", "refused", strings.Repeat("x", 2<<20)) // which the journal has no room for
	rpctest.Do(t, "POST", url, large, "Reference: refused").Expect(t, 503, "Retry-After: 5", "no space left on device", "!"+p.data())
	rpctest.Do(t, "POLL", url, "", "Reference: before").Expect(t, 200, before.Body)
	rpctest.Do(t, "POST", url, rpctest.Call("run", "no Reference")).Expect(t, 200, "Call-State: done")
	if runs := backend.RunsOf("refused"); runs != nil {
		t.Error("a refused call ran")
	}

	if err := os.Remove(filler); err != nil {
		t.Fatal(err)
	}
	rpctest.Do(t, "POST", url, large, "Reference: refused").Expect(t, 200, "Call-State: done")
}
