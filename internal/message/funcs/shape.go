package funcs

import (
	"cmp"
	"encoding"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// treeOf describes a Go type by the rules of [xpc.Marshal]. One that contains itself is any from there on.
func treeOf(t reflect.Type, enclosing []reflect.Type) (service.Tree, error) {
	if slices.Contains(enclosing, t) {
		return service.Tree{Type: service.Any}, nil
	}
	enclosing = append(enclosing, t)
	if t.Kind() == reflect.Pointer {
		tree, err := treeOf(t.Elem(), enclosing)
		tree.Nullable = tree.Type != service.Any
		return tree, err
	}
	if name := plainTypeOf(t); name != "" {
		return service.Tree{Type: name}, nil
	}
	switch t.Kind() {
	case reflect.Slice, reflect.Array:
		items, err := treeOf(t.Elem(), enclosing)
		return service.Tree{Type: "array", Items: &items}, err
	case reflect.Map:
		items, err := treeOf(t.Elem(), enclosing)
		return service.Tree{Type: "map", Items: &items}, err
	case reflect.Struct:
		members, err := membersOf(t, enclosing)
		return service.Tree{Type: "map", Members: members}, err
	}
	return service.Tree{}, fmt.Errorf("XPC has no type for %s", t)
}

// plainTypeOf returns the XPC type of a Go type that says nothing of what is in it, or else "".
func plainTypeOf(t reflect.Type) string {
	zero := reflect.Zero(t)
	switch kind := t.Kind(); {
	case kind == reflect.Interface:
		return service.Any
	case t == reflect.TypeFor[time.Time]():
		return "date"
	case t == reflect.TypeFor[big.Int]():
		return "int"
	case t.PkgPath() == reflect.TypeFor[xpc.Nil]().PkgPath() && implements[xpc.Value](t):
		return zero.Interface().(xpc.Value).Type()
	case implements[xpc.Marshaler](t) || implements[xpc.Unmarshaler](t):
		return service.Any
	case kind == reflect.String, implements[encoding.TextMarshaler](t):
		return "string"
	case kind == reflect.Bool:
		return "boolean"
	case zero.CanInt() || zero.CanUint():
		return "int"
	case zero.CanFloat():
		return "float"
	case (kind == reflect.Slice || kind == reflect.Array) && t.Elem().Kind() == reflect.Uint8:
		return "binary"
	}
	return ""
}

func membersOf(t reflect.Type, enclosing []reflect.Type) ([]service.Member, error) {
	members := []service.Member{}
	for field := range t.Fields() {
		tag := field.Tag.Get("xpc")
		if tag == "-" || !field.IsExported() && !field.Anonymous {
			continue
		}
		tree, err := treeOf(field.Type, enclosing)
		if err != nil {
			return nil, fmt.Errorf("%s.%s: %w", t, field.Name, err)
		}
		options := strings.Split(tag, ",")
		key := options[0]
		if isEmbeddedStruct := tree.Members != nil && field.Anonymous && key == ""; isEmbeddedStruct {
			// Its members count as the outer struct's own, and are left out if it is nil.
			for _, member := range tree.Members {
				member.Optional = member.Optional || tree.Nullable
				members = withMember(members, member)
			}
		} else if field.IsExported() {
			optional := slices.Contains(options[1:], "omitempty") || slices.Contains(options[1:], "omitzero")
			members = withMember(members, service.Member{Name: cmp.Or(key, field.Name), Optional: optional, Tree: tree})
		}
	}
	return members, nil
}

// withMember promises nothing of a key that two fields have, since either may hide the other, or both be hidden.
func withMember(members []service.Member, added service.Member) []service.Member {
	i := slices.IndexFunc(members, func(m service.Member) bool { return m.Name == added.Name })
	if i < 0 {
		return append(members, added)
	}
	members[i] = service.Member{Name: added.Name, Optional: true, Tree: service.Tree{Type: service.Any}}
	return members
}
