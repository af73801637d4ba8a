package xmlrpc

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/keyindex"
	"github.com/srgpd/srgpd/internal/codec/xmlscan"
	"github.com/srgpd/srgpd/internal/codec/xsd"
	"github.com/srgpd/srgpd/xpc"
)

// atValue reports whether the tag just read starts a value. A reply may leave
// out the <value> around an element that names a type.
func (r *reader) atValue() bool {
	if r.is("value") {
		return true
	}
	return r.inReply && (r.is("array") || r.is("struct") || scalarParser(r.typeName()) != nil)
}

// typeName returns the name of the tag just read. In a reply, one that is not
// known as it stands is put into the letter case of the type that it may mean.
func (r *reader) typeName() []byte {
	name := r.s.Name
	if !r.inReply || string(name) == "array" || string(name) == "struct" || scalarParser(name) != nil {
		return name
	}
	return bytes.Replace(bytes.ToLower(name), []byte("datetime"), []byte("dateTime"), 1)
}

// value reads the content of <value>: bare text, or one typed element.
func (r *reader) value() (xpc.Value, error) {
	if !r.is("value") {
		return r.typed()
	}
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
	if !r.inReply {
		return nil, r.misplaced("value")
	}
	return r.siblings(v)
}

// siblings reads the rest of a <value> that holds several elements, from the start of its second.
func (r *reader) siblings(first xpc.Value) (xpc.Value, error) {
	values := xpc.Array{first}
	for {
		v, err := r.typed()
		if err != nil {
			return nil, err
		}
		values = append(values, v)
		if more, err := r.s.Child(); err != nil || !more {
			return values, err
		}
	}
}

// typed reads an element that names a type. The prefix does not matter: Apache's
// extensions have one, and not every server declares it.
func (r *reader) typed() (xpc.Value, error) {
	name := r.typeName()
	parse := scalarParser(name)
	switch {
	case parse != nil:
		return r.scalar(parse)
	case string(name) == "array":
		return r.container((*reader).array)
	case string(name) == "struct":
		return r.container((*reader).members)
	case (r.keepOdd || r.inFault) && !isStructural(r.s.Name):
		return r.scalar((*reader).parseUnknown)
	}
	return nil, r.s.TagError(fmt.Errorf("%s is not an XML-RPC type", xmlscan.Tag(r.s.Name)))
}

// scalar reads an element that holds only text.
func (r *reader) scalar(parse parser) (xpc.Value, error) {
	asWritten := r.verbatim && string(r.s.Name) != "string" && string(r.s.Name) != "base64"
	tag := r.startTag()
	text, err := r.s.Content()
	if err != nil {
		return nil, err
	}
	if asWritten {
		return r.keep(tag, text), nil
	}
	v, err := parse(r, text)
	switch {
	case err == nil:
		return v, nil
	case r.inFault:
		return r.parseString(xsd.Trim(text))
	case r.keepOdd && !errors.Is(err, xpc.ErrTooManyDigits): // a limit holds for every call
		return r.keep(tag, text), nil
	}
	return nil, r.s.TextError(err)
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
		if !r.atValue() {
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
		case r.atValue() && member.Value == nil:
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
