package upgrade

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

const (
	// prepareTimeout allows for workers with much to load. Calls go on meanwhile.
	prepareTimeout = 90 * time.Second
	// serveTimeout is for opening the store, during which calls wait.
	serveTimeout = 30 * time.Second
	// exitTimeout is how long a new process that is killed has to die.
	exitTimeout = 5 * time.Second
)

// Successor is the process that is to replace this one.
type Successor struct {
	// PID is its process id.
	PID int

	owner   *Process
	link    *link
	process *os.Process
}

// Start starts the program again, and returns once that is prepared to take the store.
func (p *Process) Start(store string) (*Successor, error) {
	if os.Getpid() == 1 {
		return nil, errors.New("this is a container's first process, whose exit would end the container: replace the container")
	}
	ours, theirs, err := socketPair()
	if err != nil {
		return nil, err
	}
	s := &Successor{owner: p}
	s.link, err = newLink(ours)
	if err != nil {
		return nil, errors.Join(err, theirs.Close())
	}
	given, files, err := p.bequeath(store)
	files = append([]*os.File{theirs}, files...)
	launcher := p.command(given, files)
	if err == nil {
		err = launcher.Start()
	}
	for _, file := range files {
		_ = file.Close() // the launcher has its own
	}
	if err != nil {
		return nil, errors.Join(err, s.link.conn.Close())
	}

	err = s.await("prepared", prepareTimeout)
	_ = launcher.Process.Kill() // it has exited, unless the program is not srgpd
	_ = launcher.Wait()
	if err != nil {
		s.Kill()
		return nil, err
	}
	return s, nil
}

// bequeath copies the descriptors that a successor is to have.
func (p *Process) bequeath(store string) (given inheritance, files []*os.File, _ error) {
	given = inheritance{Launch: true, Store: store}
	p.mu.Lock()
	defer p.mu.Unlock()
	for address, listener := range p.listeners {
		file, err := duplicate(listener.(syscall.Conn))
		if errors.Is(err, net.ErrClosed) { // by a reload
			continue
		}
		if err != nil {
			return given, files, err
		}
		given.Listeners = append(given.Listeners, address)
		files = append(files, file)
	}
	for _, l := range p.earlier {
		file, err := duplicate(l.conn)
		if err != nil {
			return given, files, err
		}
		given.Earlier++
		files = append(files, file)
	}
	return given, files, nil
}

// await reads until a step has been reached, and the process id is known: the launcher sends that, and may be the slower.
func (s *Successor) await(step string, timeout time.Duration) error {
	_ = s.link.conn.SetReadDeadline(time.Now().Add(timeout)) // a Unix socket has deadlines
	for reached := false; !reached || s.PID == 0; {
		var m message
		switch err := s.link.in.Decode(&m); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return fmt.Errorf("the new process was not %s within %v", step, timeout)
		case err != nil:
			return fmt.Errorf("the new process ended before it was %s", step)
		case m.Error != "":
			return errors.New(m.Error)
		case m.PID != 0:
			s.PID = m.PID
			s.process, _ = os.FindProcess(m.PID) // which cannot fail on Unix
		}
		reached = reached || m.Step == step
	}
	return s.link.conn.SetReadDeadline(time.Time{})
}

// HandOver says that the store is free, and returns once the successor is serving. After an error it is dead.
func (s *Successor) HandOver() error {
	_ = s.link.say(message{Step: "released"}) // if it has died, the next read says so
	if err := s.await("serving", serveTimeout); err != nil {
		s.Kill()
		return err
	}
	s.owner.forgetEarlier()
	return nil
}

// Kill returns once the successor has closed its files, and so has let go of the store.
func (s *Successor) Kill() {
	defer s.link.conn.Close()
	if s.process != nil {
		_ = s.process.Kill() // it may have ended
	}
	_ = s.link.conn.SetReadDeadline(time.Now().Add(exitTimeout))
	_, _ = io.Copy(io.Discard, s.link.conn)
}

// Stopping returns a channel that is closed when the newest process is stopping, or has died.
func (s *Successor) Stopping() <-chan struct{} {
	stopping := make(chan struct{})
	go func() {
		s.link.awaitEnd()
		close(stopping)
	}()
	return stopping
}

// Close tells the newest process that this one has ended. It comes last, after the store is closed.
func (s *Successor) Close() { _ = s.link.conn.Close() }
