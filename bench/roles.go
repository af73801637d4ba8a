//go:build linux

package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/daemon"
)

// roles are the servers that this program can be. Each has a process of its own.
var roles = map[string]func(address string, args []string) error{
	"backend":  serveBackend,
	"proxy":    serveProxy,
	"constant": serveConstant,
	"srgpd":    serveGateway,
	"river":    serveRiver,
	"service":  serveRestateService,
}

func serve(address string, handler http.Handler) error {
	return (&http.Server{Addr: address, Handler: handler, ReadHeaderTimeout: time.Minute}).ListenAndServe()
}

const (
	replyStart = `<?xml version="1.0"?><methodResponse><params><param><value>`
	replyEnd   = `</value></param></params></methodResponse>`
	record     = `<value><struct><member><name>id</name><value><int>4711</int></value></member>` +
		`<member><name>name</name><value><string>Large desk, oak</string></value></member></struct></value>`
)

// numberIn returns the text of a call's first integer.
func numberIn(call []byte) []byte {
	_, rest, _ := bytes.Cut(call, []byte("<int>"))
	number, _, _ := bytes.Cut(rest, []byte("<"))
	return number
}

// serveBackend does as little as a service can, so that it hides no one's costs. It
// answers a call with its number, or "large" with so many bytes, and a GET with its count of calls.
func serveBackend(address string, _ []string) error {
	var runs atomic.Int64
	return serve(address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			fmt.Fprint(w, "runs ", runs.Load())
			return
		}
		runs.Add(1)
		call, _ := io.ReadAll(r.Body)
		w.Header().Set("Content-Type", "text/xml")
		if !bytes.Contains(call, []byte(">large<")) {
			fmt.Fprintf(w, replyStart+"<int>%s</int>"+replyEnd, numberIn(call))
			return
		}
		size, _ := strconv.Atoi(string(numberIn(call)))
		records := bytes.Repeat([]byte(record), size/len(record))
		reply := fmt.Appendf(nil, replyStart+"<array><data>%s</data></array>"+replyEnd, records)
		w.Header().Set("Content-Length", strconv.Itoa(len(reply)))
		_, _ = w.Write(reply)
	}))
}

// keptAlive is a transport with a connection for every caller.
func keptAlive() *http.Transport { return &http.Transport{MaxIdleConnsPerHost: 2048} }

type buffers struct{ pool sync.Pool }

const bufferSize = 32 << 10

func (b *buffers) Put(buffer []byte) { b.pool.Put((*[bufferSize]byte)(buffer)) }

func (b *buffers) Get() []byte {
	if buffer, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buffer[:]
	}
	return make([]byte, bufferSize)
}

// serveProxy is ReverseProxy at its best, which its defaults are far from.
func serveProxy(address string, args []string) error {
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: args[0]})
	proxy.Transport = keptAlive()
	proxy.BufferPool = new(buffers)
	return serve(address, proxy)
}

func serveConstant(address string, _ []string) error {
	reply := []byte(replyStart + "<int>0</int>" + replyEnd)
	return serve(address, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/xml")
		_, _ = w.Write(reply)
	}))
}

// serveGateway is srgpd serve, with a settings file and perhaps a file for its profile.
func serveGateway(address string, args []string) error {
	if len(args) > 1 {
		check(pprof.StartCPUProfile(must(os.Create(args[1]))))
	}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM)
	c := must(config.Load(config.Sources{
		File:   args[0],
		Getenv: func(string) string { return "" },
		Flags:  map[string]config.Flag{"listen": {Value: address}},
	}))
	if err := daemon.Serve(func() (*config.Config, error) { return c, nil }, signals, io.Discard, log.Writer()); err != nil {
		return err
	}
	pprof.StopCPUProfile()
	os.Exit(0)
	return nil
}
