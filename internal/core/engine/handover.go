package engine

// What follows is for an upgrade, during which two processes run an endpoint's calls.

// Yield has this engine start no calls, or start them again. New calls are still accepted:
// they are queued, for whichever process serves the store, and their callers wait here.
func (e *Engine) Yield(yielding bool) {
	for _, ep := range e.current.Load().endpoints {
		ep.slots.mu.Lock()
		ep.slots.yielding = yielding
		ep.slots.unlock()
		ep.wakeDispatcher()
	}
}

// Running returns how many slots are in use at each endpoint.
func (e *Engine) Running() map[string]int {
	running := map[string]int{}
	for path, ep := range e.current.Load().endpoints {
		if busy := ep.slots.state().busy; busy > 0 {
			running[path] = busy
		}
	}
	return running
}

// Idle reports whether no call is running here, and no caller is waiting for one.
func (e *Engine) Idle() bool {
	e.watchers.mu.Lock()
	waiting := len(e.watchers.byKey)
	e.watchers.mu.Unlock()
	return waiting == 0 && len(e.Running()) == 0
}

// SetElsewhere counts toward each endpoint's concurrency the calls that an earlier process is still running.
func (e *Engine) SetElsewhere(running map[string]int) {
	for path, ep := range e.current.Load().endpoints {
		ep.slots.mu.Lock()
		ep.slots.elsewhere = running[path]
		ep.slots.unlock()
	}
}
