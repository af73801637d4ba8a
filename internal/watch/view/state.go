package view

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/ledger"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// state is one answer of the backend's: whole for an object, or else as items.
type state struct {
	whole  taggedJSON
	items  map[string]taggedJSON
	order  []string
	ledger *ledger.Ledger
}

// taggedJSON is a value, and a tag that changes only when it does in a way that counts.
type taggedJSON struct {
	json json.RawMessage
	tag  string
	// index is an item's place in the backend's order.
	index int
}

func (s *state) same(other *state) bool {
	if other == nil || s.whole.tag != other.whole.tag {
		return false
	}
	return s.ledger == nil || s.ledger.Checkpoint() == other.ledger.Checkpoint()
}

func (v *View) read(value xpc.Value) (s *state, err error) {
	s = new(state)
	if v.ID == nil {
		s.whole, err = v.encode(value)
		return s, err
	}
	elements, ok := value.(xpc.Array)
	if !ok {
		return nil, errors.New("a view with an id needs an array")
	}
	s.items = make(map[string]taggedJSON, len(elements))
	for index, element := range elements {
		id, err := v.idOf(element)
		if err != nil {
			return nil, fmt.Errorf("item %d: %w", index, err)
		}
		if _, repeated := s.items[id]; repeated {
			return nil, fmt.Errorf("two items have the id %s", excerpt.Quote(id))
		}
		p, err := v.encode(withID(id, element))
		if err != nil {
			return nil, err
		}
		p.index = index
		s.items[id] = p
		s.order = append(s.order, id)
	}
	return s, nil
}

// idOf joins an item's fields, which are a map's keys or an array's places. A scalar is its own id.
func (v *View) idOf(element xpc.Value) (string, error) {
	var parts []string
	for _, field := range v.ID {
		part := element
		switch element := element.(type) {
		case xpc.Map:
			part = element.Get(field)
		case xpc.Array:
			if i, err := strconv.Atoi(field); err == nil && i >= 0 && i < len(element) {
				part = element[i]
			}
		}
		switch part.(type) {
		case xpc.String, xpc.Int, xpc.BigInt:
			parts = append(parts, fmt.Sprint(part))
		default:
			return "", fmt.Errorf("it has no %s that is a string or an integer", excerpt.Quote(field))
		}
	}
	if id := strings.Join(parts, ":"); id != "" {
		return id, nil
	}
	return "", errors.New("its id is empty")
}

// withID returns an item as a map that starts with its id. The protocol has a use
// for "id" and "deleted", so an item's own fields of those names get an underscore.
func withID(id string, element xpc.Value) xpc.Map {
	item := xpc.Map{{Key: "id", Value: xpc.String(id)}}
	members, isMap := element.(xpc.Map)
	if !isMap {
		return append(item, xpc.Member{Key: "value", Value: element})
	}
	for _, member := range members {
		if member.Key == "id" && fmt.Sprint(member.Value) == id {
			item[0] = member
			continue
		}
		if member.Key == "id" || member.Key == "deleted" {
			member.Key = "_" + member.Key
		}
		item = append(item, member)
	}
	return item
}

func (v *View) encode(value xpc.Value) (p taggedJSON, err error) {
	p.json, err = format.ValueJSON(value)
	if err != nil {
		return p, err
	}
	compared, err := format.ValueJSON(v.comparable(value))
	p.tag = wire.Digest(string(compared))
	return p, err
}

// comparable drops the ignored fields, and puts maps in one order.
func (v *View) comparable(value xpc.Value) xpc.Value {
	switch value := value.(type) {
	case xpc.Array:
		elements := make(xpc.Array, len(value))
		for i, element := range value {
			elements[i] = v.comparable(element)
		}
		return elements
	case xpc.Map:
		var members xpc.Map
		for _, member := range value {
			if !slices.Contains(v.Ignore, member.Key) {
				members = append(members, xpc.Member{Key: member.Key, Value: v.comparable(member.Value)})
			}
		}
		slices.SortFunc(members, func(a, b xpc.Member) int { return strings.Compare(a.Key, b.Key) })
		return members
	}
	return value
}
