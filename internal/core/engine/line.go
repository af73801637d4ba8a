package engine

import "container/list"

// line is those who wait for a slot. Each party has a queue of its own, and the
// parties take turns, so a client with many calls cannot keep another out.
type line struct {
	round   list.List // of *party, next first
	parties map[string]*party
	length  int
}

// storedParty is the name under which the queue on disk stands in line. Clients
// take turns within it too.
const storedParty = "\x00"

type party struct {
	name    string
	tickets list.List // of *ticket
	place   *list.Element
}

// ticket is a place in the line.
type ticket struct {
	turn  chan *slot
	party *party // nil once it has left
	place *list.Element
}

func (l *line) push(name string, t *ticket) {
	p := l.parties[name]
	if p == nil {
		if l.parties == nil {
			l.parties = map[string]*party{}
		}
		p = &party{name: name}
		l.parties[name], p.place = p, l.round.PushBack(p)
	}
	t.party, t.place = p, p.tickets.PushBack(t)
	l.length++
}

// pop takes the ticket whose turn it is from a line that is not empty.
func (l *line) pop() *ticket {
	p := l.round.Front().Value.(*party)
	t := p.tickets.Front().Value.(*ticket)
	l.round.MoveToBack(p.place)
	l.remove(t)
	return t
}

func (l *line) remove(t *ticket) {
	p := t.party
	if p == nil {
		return
	}
	t.party = nil
	l.length--
	p.tickets.Remove(t.place)
	if p.tickets.Len() == 0 {
		l.round.Remove(p.place)
		delete(l.parties, p.name)
	}
}

func (l *line) lengthOf(name string) int {
	if p := l.parties[name]; p != nil {
		return p.tickets.Len()
	}
	return 0
}
