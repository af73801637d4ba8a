package service

import "strings"

// Tree is a shape for programs: the type of a value, and of all that is in it.
type Tree struct {
	// Type is one of XPC's, or Any.
	Type string `json:"type"`
	// Nullable says that the value may also be nil.
	Nullable bool `json:"nullable,omitempty"`
	// Items is for an array's items, or for the values of a map that may have any keys.
	Items *Tree `json:"items,omitempty"`
	// Members is for a map whose keys are fixed. It is empty, and not nil, if that has none.
	Members []Member `json:"members,omitzero"`
}

// Member is one key of a map, and its value.
type Member struct {
	Name string `json:"name"`
	// Optional says that the key may be left out.
	Optional bool `json:"optional,omitempty"`
	Tree
}

// String spells a tree for people: "int", "[string]", "{*: int}" or "{id: int, tags: [string]}".
func (t Tree) String() string {
	switch {
	case t.Type == "array" && t.Items != nil:
		return "[" + t.Items.String() + "]"
	case t.Items != nil:
		return "{*: " + t.Items.String() + "}"
	case t.Members == nil:
		return t.Type
	}
	members := make([]string, len(t.Members))
	for i, m := range t.Members {
		members[i] = m.Name + ": " + m.String()
	}
	return "{" + strings.Join(members, ", ") + "}"
}

// Detail returns the Shape and the Tree of a parameter or a result. Each is empty if its type says as much.
func (t Tree) Detail() (shape string, tree *Tree) {
	if t.Items != nil || t.Members != nil {
		return t.String(), &t
	}
	if t.Nullable {
		return "", &t
	}
	return "", nil
}
