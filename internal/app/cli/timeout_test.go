package cli

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheTimeoutBoundsConnectingAndTheHeaderButNotTheBody(t *testing.T) {
	const never = time.Hour
	for _, c := range []struct {
		listens, header time.Duration
		want            int
	}{{never, 0, exitNoConnection}, {0, never, exitUnknown}, {8 * time.Second, 8 * time.Second, exitOK}} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			requests := 0
			next := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
				if time.Since(began) < c.listens {
					return nil, errors.New("refused")
				}
				near, far := net.Pipe()
				go func() {
					defer far.Close()
					r, _ := http.ReadRequest(bufio.NewReader(far))
					if body, _ := io.ReadAll(r.Body); string(body) == "batch" {
						requests++
					}
					time.Sleep(c.header)
					_, _ = io.WriteString(far, "HTTP/1.0 200 OK\r\n\r\n")
					time.Sleep(time.Minute)
					_, _ = io.WriteString(far, "slow")
				}()
				return near, nil
			}}
			r, _ := http.NewRequestWithContext(t.Context(), "POST", "http://site", strings.NewReader("batch"))
			response, err := (&timeoutTransport{next: next, timeout: 10 * time.Second, began: began}).RoundTrip(r)
			synctest.Wait()
			if time.Since(began) > 20*time.Second || requests > 1 {
				t.Errorf("%+v: it took %v, and %d requests", c, time.Since(began), requests)
			}
			if err == nil {
				_, err = io.ReadAll(response.Body)
				response.Body.Close()
			}
			if exitCode(err) != c.want {
				t.Errorf("%+v: %v", c, err)
			}
			time.Sleep(2 * never)
		})
	}
}
