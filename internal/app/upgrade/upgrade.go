// Package upgrade starts the process that replaces this one, and passes it the listeners.
// It knows nothing of calls. The two talk over a socket, in this order:
//
//	new: started    with its process id
//	new: prepared   it has read the settings, and its workers are up
//	old: released   the store is free
//	new: serving
//
// Until the last, the old one can kill the new and go on. Afterwards the socket stays open, and is passed on to
// later processes: its end tells the newest that an old one has exited, and tells the old one to stop.
package upgrade

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
)

// variable holds an [inheritance]. Workers are not given it, as they are none of SRGPD_*.
const variable = "SRGPD_UPGRADE"

// inheritance tells a new process what its descriptors are, from 3 on: the socket to the one
// that started it, its listeners, and the sockets to earlier ones. A later release reads it, so fields are only added.
type inheritance struct {
	// Launch has the process start the program once more, and exit.
	Launch    bool
	Listeners []string
	Earlier   int
	Store     string
}

const firstInherited = 3

// message is one line on the socket.
type message struct {
	Step  string
	PID   int
	Error string
}

// link is the socket between two processes.
type link struct {
	conn *net.UnixConn
	in   *json.Decoder
}

func newLink(file *os.File) (*link, error) {
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	return &link{conn: conn.(*net.UnixConn), in: json.NewDecoder(conn)}, nil
}

func (l *link) say(m message) error { return json.NewEncoder(l.conn).Encode(m) }

// awaitEnd returns when the other side has exited or has asked this one to stop, or the link is closed.
func (l *link) awaitEnd() { _, _ = io.Copy(io.Discard, l.conn) }

// Process is this one, among those that it follows and that follow it.
type Process struct {
	// program is found at the start, since the file may be replaced or a link to it moved.
	program string
	// parent is nil unless this process replaces another, and store is then that one's.
	parent *link
	store  string

	mu sync.Mutex
	// inherited are the listeners that nothing has asked for yet, and listeners the rest, by their addresses as configured.
	inherited, listeners map[string]net.Listener
	// earlier are the processes before this one that have not exited.
	earlier  []*link
	watching sync.WaitGroup
}

// ErrLaunched says that this process was only to start another, and is to exit without a word.
var ErrLaunched = errors.New("the new process has been started")

// Begin takes up what this process has inherited, if it is replacing another.
func Begin() (*Process, error) {
	p := &Process{program: findProgram(), inherited: map[string]net.Listener{}, listeners: map[string]net.Listener{}}
	text := os.Getenv(variable)
	if text == "" {
		return p, nil
	}
	var given inheritance
	if err := errors.Join(os.Unsetenv(variable), json.Unmarshal([]byte(text), &given)); err != nil {
		return nil, fmt.Errorf("%s is srgpd's own, and cannot be read: %w", variable, err)
	}
	files := make([]*os.File, 1+len(given.Listeners)+given.Earlier)
	for i := range files {
		files[i] = os.NewFile(uintptr(firstInherited+i), "inherited")
	}
	if given.Launch {
		return nil, p.launch(given, files)
	}
	return p, p.inherit(given, files)
}

func findProgram() string {
	path, err := exec.LookPath(os.Args[0])
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		path, _ = os.Executable() // without either, an upgrade fails and says so
	}
	return path
}

// launch starts the new daemon as nobody's child. A service manager learns of an exit only from
// its own children, which the new one so becomes at once, however long the old one lasts.
func (p *Process) launch(given inheritance, files []*os.File) error {
	given.Launch = false
	cmd := p.command(given, files)
	if err := cmd.Start(); err != nil {
		return err
	}
	if err := json.NewEncoder(files[0]).Encode(message{Step: "started", PID: cmd.Process.Pid}); err != nil {
		return errors.Join(err, cmd.Process.Kill())
	}
	return ErrLaunched
}

func (p *Process) command(given inheritance, files []*os.File) *exec.Cmd {
	text, _ := json.Marshal(given)                 // only texts and numbers
	cmd := exec.Command(p.program, os.Args[1:]...) //nolint:noctx // it outlives this process
	cmd.Env = append(os.Environ(), variable+"="+string(text))
	cmd.Stdout = os.Stdout
	cmd.Stderr = os.Stderr
	cmd.ExtraFiles = files
	return cmd
}

func (p *Process) inherit(given inheritance, files []*os.File) (err error) {
	p.store = given.Store
	p.parent, err = newLink(files[0])
	if err != nil {
		return err
	}
	for i, address := range given.Listeners {
		file := files[1+i]
		p.inherited[address], err = net.FileListener(file)
		if err := errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	for _, file := range files[1+len(given.Listeners):] {
		earlier, err := newLink(file)
		if err != nil {
			return err
		}
		p.earlier = append(p.earlier, earlier)
	}
	return nil
}

// Replaces reports whether this process was started to replace another.
func (p *Process) Replaces() bool { return p.parent != nil }

// Listen returns the inherited listener for an address, or else a new one.
func (p *Process) Listen(ctx context.Context, address string) (net.Listener, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	listener := p.inherited[address]
	delete(p.inherited, address)
	if listener == nil {
		var err error
		listener, err = new(net.ListenConfig).Listen(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
	}
	p.listeners[address] = listener
	return listener, nil
}

// CheckStore refuses another store than the old process has, whose running calls would be recorded in the wrong one.
func (p *Process) CheckStore(store string) error {
	if p.Replaces() && store != p.store {
		return fmt.Errorf("it takes a restart to change the store from %s to %s", p.store, store)
	}
	return nil
}

// AwaitStore tells the old process that this one is prepared, and returns once that has let go of the store, or has died.
func (p *Process) AwaitStore() {
	if p.Replaces() && p.parent.say(message{Step: "prepared"}) == nil {
		_ = p.parent.in.Decode(new(message)) // either way, the store's own lock decides
	}
}

// Fail tells the old process, if that is still waiting, why this one cannot start.
func (p *Process) Fail(cause error) {
	if p.Replaces() {
		_ = p.parent.say(message{Error: cause.Error()}) // it is in the log too
	}
}

// Serving ends the start. It closes the inherited listeners that the settings no longer have.
func (p *Process) Serving() {
	if !p.Replaces() {
		return
	}
	_ = p.parent.say(message{Step: "serving"}) // or else it has died, and this one goes on alone
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, unused := range p.inherited {
		_ = unused.Close()
	}
	clear(p.inherited)
	p.earlier = append(p.earlier, p.parent)
	for _, l := range p.earlier {
		p.watching.Go(func() {
			l.awaitEnd()
			p.mu.Lock()
			defer p.mu.Unlock()
			_ = l.conn.Close()
			p.earlier = slices.DeleteFunc(p.earlier, func(other *link) bool { return other == l })
		})
	}
}

// HasEarlier reports whether any process before this one is still there.
func (p *Process) HasEarlier() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.earlier) > 0
}

// StopEarlier has the processes before this one drain.
func (p *Process) StopEarlier() {
	p.eachEarlier(func(l *link) { _ = l.conn.CloseWrite() })
}

// AwaitEarlier returns when those have exited, or ctx has ended.
func (p *Process) AwaitEarlier(ctx context.Context) {
	defer context.AfterFunc(ctx, p.forgetEarlier)()
	p.watching.Wait()
}

// forgetEarlier leaves them to whichever process has inherited their sockets.
func (p *Process) forgetEarlier() {
	p.eachEarlier(func(l *link) { _ = l.conn.Close() })
}

func (p *Process) eachEarlier(do func(*link)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.earlier {
		do(l)
	}
}
