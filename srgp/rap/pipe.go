package rap

import (
	"net"
	"sync"
	"time"
)

// pipe is a hijacked exchange, as a connection.
type pipe struct {
	x       *exchange
	writing sync.Mutex // Keeps the frames of one Write together.
}

func (p *pipe) Read(b []byte) (int, error) { return p.x.read(b) }
func (p *pipe) LocalAddr() net.Addr        { return p.x.mux.conn.LocalAddr() }
func (p *pipe) RemoteAddr() net.Addr       { return p.x.mux.conn.RemoteAddr() }

func (p *pipe) Write(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	p.writing.Lock()
	defer p.writing.Unlock()
	return p.x.write(flagBody, b)
}

func (p *pipe) Close() error {
	p.x.close(net.ErrClosed)
	return nil
}

func (p *pipe) SetReadDeadline(t time.Time) error  { return p.x.readDeadline.set(p.x, t) }
func (p *pipe) SetWriteDeadline(t time.Time) error { return p.x.writeDeadline.set(p.x, t) }

func (p *pipe) SetDeadline(t time.Time) error {
	if err := p.SetReadDeadline(t); err != nil {
		return err
	}
	return p.SetWriteDeadline(t)
}

// deadline wakes an exchange's reader or writer at a set time.
type deadline struct {
	timer  *time.Timer
	passed bool
}

func (d *deadline) set(x *exchange, t time.Time) error {
	x.mux.mu.Lock()
	defer x.mux.mu.Unlock()
	if x.closed != nil {
		return x.closed
	}
	d.clear()
	if t.IsZero() {
		return nil
	}
	d.passed = time.Until(t) <= 0
	if d.passed {
		x.changed.Broadcast()
		return nil
	}
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(t), func() {
		x.mux.mu.Lock()
		defer x.mux.mu.Unlock()
		if d.timer == timer { // It may have been replaced as it fired.
			d.passed = true
			x.changed.Broadcast()
		}
	})
	d.timer = timer
	return nil
}

func (d *deadline) clear() {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{}
}
