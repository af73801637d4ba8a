package xmlrpc

import (
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xmlwrite"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// verbatim is a scalar's element and text. It embeds a value in order to be one.
type verbatim struct {
	xpc.Nil
	name, text string
	prefixed   bool
}

// value reads the content of <value>: bare text, or one typed element.
func (r *reader) value() (xpc.Value, error) {
	kind, err := r.s.Next()
	switch {
	case err != nil:
		return nil, err
	case kind == xmlscan.End:
		return r.parseString(r.s.Text)
	case !r.s.Blank():
		text := excerpt.Quote(xsd.Trim(r.s.Text))
		return nil, r.s.TextError(fmt.Errorf("a <value> holds both the text %s and an element", text))
	}
	v, err := r.typed()
	if err != nil {
		return nil, err
	}
	if more, err := r.s.Child(); err != nil || !more {
		return v, err
	}
	return nil, r.misplaced("value")
}

// typed reads an element that names a type. The prefix does not matter: Apache's
// extensions have one, and not every server declares it.
func (r *reader) typed() (xpc.Value, error) {
	var parse func(*reader, []byte) (xpc.Value, error)
	switch string(r.s.Name) {
	case "array":
		return r.container((*reader).array)
	case "struct":
		return r.container((*reader).members)
	case "string":
		parse = (*reader).parseString
	case "int", "i4", "i8", "i1", "i2", "biginteger":
		parse = (*reader).parseInt
	case "boolean":
		parse = (*reader).parseBool
	case "double", "float":
		parse = (*reader).parseFloat
	case "bigdecimal":
		parse = (*reader).parseDecimal
	case "dateTime.iso8601", "dateTime":
		parse = (*reader).parseDate
	case "base64":
		parse = (*reader).parseBinary
	case "nil":
		parse = (*reader).parseNil
	default:
		return nil, r.s.TagError(fmt.Errorf("%s is not an XML-RPC type", xmlscan.Tag(r.s.Name)))
	}
	if r.verbatim && string(r.s.Name) != "string" && string(r.s.Name) != "base64" {
		return r.asWritten()
	}
	text, err := r.s.Content()
	if err != nil {
		return nil, err
	}
	v, err := parse(r, text)
	if err != nil {
		return nil, r.s.TextError(err)
	}
	return v, nil
}

func (r *reader) asWritten() (xpc.Value, error) {
	kept := verbatim{name: r.keys.String(r.s.Name), prefixed: len(r.s.Prefix) > 0}
	text, err := r.s.Content()
	if err != nil {
		return nil, err
	}
	kept.text = xmlwrite.Sanitize(string(text))
	return kept, nil
}

func (r *reader) container(read func(*reader) (xpc.Value, error)) (xpc.Value, error) {
	if err := r.path.Enter(); err != nil {
		return nil, r.s.TagError(err)
	}
	v, err := read(r)
	if err != nil {
		return nil, err
	}
	r.path.Leave()
	return v, nil
}

// array reads the content of <array>, where <data> may be missing.
func (r *reader) array() (xpc.Value, error) {
	from := r.values.Len()
	element := func() error {
		if !r.is("value") {
			return r.misplaced("array")
		}
		r.path.Index(r.values.Len() - from)
		v, err := r.value()
		if err != nil {
			return err
		}
		r.values.Push(v)
		r.path.Between()
		return nil
	}
	err := r.children(func() error {
		if r.is("data") {
			return r.children(element)
		}
		return element()
	})
	return xpc.Array(r.values.Take(from)), err
}

func (r *reader) members() (xpc.Value, error) {
	from := r.entries.Len()
	var keys keyindex.Index
	err := r.children(func() error {
		if !r.is("member") {
			return r.misplaced("struct")
		}
		member, err := r.member()
		if err != nil {
			return err
		}
		if i, repeated := keys.Add(member.Key); repeated {
			r.entries.Set(from+i, member)
		} else {
			r.entries.Push(member)
		}
		r.path.Between()
		return nil
	})
	return xpc.Map(r.entries.Take(from)), err
}

// member reads a name and a value, in either order.
func (r *reader) member() (member xpc.Member, err error) {
	named := false
	err = r.children(func() (err error) {
		switch {
		case r.is("name") && !named:
			var text []byte
			text, err = r.s.Content()
			member.Key = r.keys.String(text)
			named = true
			r.path.Key(member.Key)
		case r.is("value") && member.Value == nil:
			member.Value, err = r.value()
		default:
			err = r.misplaced("member")
		}
		return err
	})
	if err == nil && (!named || member.Value == nil) {
		err = r.s.TagError(errors.New("a <member> needs a <name> and a <value>"))
	}
	return member, err
}
