// Package service is the description of an endpoint, in its three forms.
package service

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/json"
	"encoding/xml"
	"html/template"
	"regexp"
	"slices"
	"strings"
)

// Description says what an endpoint offers. Its XML form follows schema/service.rng.
type Description struct {
	XMLName  xml.Name `json:"-"              xml:"urn:srgpd:service:1 service"`
	Endpoint string   `json:"endpoint"       xml:"endpoint,attr"`
	Help     string   `json:"help,omitempty" xml:"help,omitempty"`
	Methods  []Method `json:"methods"        xml:"method"`
}

// Method is one thing that can be called.
type Method struct {
	Name       string      `json:"name"                 xml:"name,attr"`
	Help       string      `json:"help,omitempty"       xml:"help,omitempty"`
	Signatures []Signature `json:"signatures,omitempty" xml:"signature"`
}

// Signature is one way to call a method. Types are XPC's, or Any.
type Signature struct {
	Returns string `json:"returns"          xml:"returns,attr"`
	// Shape and Tree say what is in the result, as a Param's do.
	Shape  string  `json:"shape,omitempty" xml:"shape,attr,omitempty"`
	Tree   *Tree   `json:"tree,omitempty" xml:"-"`
	Params []Param `json:"params,omitempty" xml:"param"`
}

// Param is a parameter, whose name is known only for some backends.
type Param struct {
	Name string `json:"name,omitempty" xml:"name,attr,omitempty"`
	Type string `json:"type"           xml:"type,attr"`
	// Shape says what is in an array or a map, for people: "{id: int, tags: [string]}".
	Shape string `json:"shape,omitempty" xml:"shape,attr,omitempty"`
	// Tree says it for programs. The XML form lacks it, since its grammar is released and allows nothing more.
	Tree *Tree `json:"tree,omitempty" xml:"-"`
	// Repeats is true of a last parameter that may come any number of times.
	Repeats bool `json:"repeats,omitempty" xml:"repeats,attr,omitempty"`
}

// String spells a signature for people, as it follows a method's name.
func (s Signature) String() string {
	params := make([]string, len(s.Params))
	for i, p := range s.Params {
		params[i] = cmp.Or(p.Shape, p.Type)
		if p.Name != "" {
			params[i] = p.Name + ": " + params[i]
		}
		if p.Repeats {
			params[i] += "..."
		}
	}
	return "(" + strings.Join(params, ", ") + ") → " + cmp.Or(s.Shape, s.Returns)
}

// Unlisted is the help of a backend that cannot describe itself.
const Unlisted = "The backend does not list its methods, so any name may be tried."

// Any stands for a value of any type.
const Any = "any"

// Accept asks an SRGP server for its description in the form that says most.
const Accept = "application/json, application/xml;q=0.9"

// Read reads a description in XML or JSON. SRGP leaves its form open, so another server's may not be ours.
func Read(body []byte) (d Description, isOurs bool) {
	if json.Unmarshal(body, &d) == nil {
		return d, d.Endpoint != "" && d.Methods != nil
	}
	var fromXML Description
	err := xml.Unmarshal(body, &fromXML)
	return fromXML, err == nil
}

// XML writes the description for programs.
func (d Description) XML() ([]byte, error) {
	body, err := xml.MarshalIndent(d, "", "  ")
	// Line feeds in help are easier to read as themselves.
	body = helpText.ReplaceAllFunc(body, func(help []byte) []byte {
		return bytes.ReplaceAll(help, []byte("&#xA;"), []byte("\n"))
	})
	return slices.Concat([]byte(xml.Header), body, []byte("\n")), err
}

var helpText = regexp.MustCompile(`<help>[^<]*`)

// JSON writes the description for programs that prefer JSON.
func (d Description) JSON() ([]byte, error) {
	if d.Methods == nil {
		d.Methods = []Method{}
	}
	body, err := json.MarshalIndent(d, "", "  ")
	return append(body, '\n'), err
}

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Parse(pageText))

// HTML writes the description for people. The page runs no script and loads nothing.
func (d Description) HTML() ([]byte, error) {
	var body bytes.Buffer
	err := page.Execute(&body, d)
	return body.Bytes(), err
}
