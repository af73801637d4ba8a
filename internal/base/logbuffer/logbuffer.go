// Package logbuffer stands between a log and its reader, so that a reader which stops holds up nothing.
package logbuffer

import (
	"bytes"
	"io"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/base/wakeup"
)

const (
	// size bounds the lines that wait. As much again may be on its way to the reader.
	size = 1 << 20
	// lastLines is how long the reader has for what is left at the end.
	lastLines = 2 * time.Second
	// atomicWrite is the most that a pipe takes in one piece, with no other process's lines inside it.
	atomicWrite = 4 << 10
)

// Writer never waits. It drops the lines that do not fit.
type Writer struct {
	out           io.Writer
	report        func(out io.Writer, lines int)
	written       chan struct{}
	closing, done chan struct{}

	mu      sync.Mutex
	pending []byte
	// unreported lines came after those that are pending.
	unreported int
	dropped    int64
}

// New starts a writer. report is to say, where lines were dropped, how many.
func New(out io.Writer, report func(out io.Writer, lines int)) *Writer {
	w := &Writer{
		out:     out,
		report:  report,
		written: make(chan struct{}, 1),
		closing: make(chan struct{}),
		done:    make(chan struct{}),
	}
	go w.pass()
	return w
}

// Write takes one whole line.
func (w *Writer) Write(line []byte) (int, error) {
	w.mu.Lock()
	if w.unreported > 0 || len(w.pending)+len(line) > size {
		w.unreported++
		w.dropped++
	} else {
		w.pending = append(w.pending, line...)
	}
	w.mu.Unlock()
	wakeup.Nudge(w.written)
	return len(line), nil
}

// Dropped counts the lines that have been lost.
func (w *Writer) Dropped() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.dropped
}

// Close passes on what is left, unless the reader has stopped.
func (w *Writer) Close() {
	close(w.closing)
	select {
	case <-w.done:
	case <-time.After(lastLines):
	}
}

func (w *Writer) pass() {
	defer close(w.done)
	var lines []byte
	for isLast := false; !isLast; {
		select {
		case <-w.written:
		case <-w.closing:
			isLast = true
		}
		w.mu.Lock()
		spare := lines[:0]
		lines = w.pending
		w.pending = spare
		dropped := w.unreported
		w.unreported = 0
		w.mu.Unlock()

		w.writeLines(lines)
		if dropped > 0 {
			w.report(w.out, dropped)
		}
	}
}

// writeLines ends each write at a line's end, since two daemons share the log during an upgrade.
func (w *Writer) writeLines(lines []byte) {
	for len(lines) > 0 {
		end := bytes.LastIndexByte(lines[:min(len(lines), atomicWrite)], '\n') + 1
		if end == 0 {
			end = min(len(lines), atomicWrite)
		}
		_, _ = w.out.Write(lines[:end]) // there is nowhere to say that it failed
		lines = lines[end:]
	}
}
