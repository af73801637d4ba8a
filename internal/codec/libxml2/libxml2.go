//go:build libxml2

// Package libxml2 binds the RELAX NG validator of the system's libxml2.
package libxml2

/*
#cgo pkg-config: libxml-2.0
#include <stdio.h>
#include <libxml/parser.h>
#include <libxml/relaxng.h>

typedef struct { int seen, line; char message[256]; } report;

// The error is const from 2.12 on, so the handler is cast to fit either.
static void keep_first(void *data, const xmlError *error) {
	report *r = data;
	if (r->seen || error->level < XML_ERR_ERROR) return;
	r->seen = 1;
	r->line = error->line;
	snprintf(r->message, sizeof r->message, "%s", error->message ? error->message : "");
}
#define KEEP_FIRST ((xmlStructuredErrorFunc)keep_first)

static xmlRelaxNGPtr compile(const char *text, int size, report *r) {
	xmlRelaxNGParserCtxtPtr parser = xmlRelaxNGNewMemParserCtxt(text, size);
	if (!parser) return NULL;
	xmlRelaxNGSetParserStructuredErrors(parser, KEEP_FIRST, r);
	xmlRelaxNGPtr grammar = xmlRelaxNGParse(parser);
	xmlRelaxNGFreeParserCtxt(parser);
	return grammar;
}

// The error handler belongs to the thread, which a single cgo call never leaves.
static int validate(xmlRelaxNGPtr grammar, const char *text, int size, report *r) {
	int valid = 0;
	xmlSetStructuredErrorFunc(r, KEEP_FIRST);
	xmlDocPtr doc = xmlReadMemory(text, size, NULL, NULL,
		XML_PARSE_NONET | XML_PARSE_HUGE | XML_PARSE_NOCDATA | XML_PARSE_BIG_LINES);
	xmlRelaxNGValidCtxtPtr validator = doc ? xmlRelaxNGNewValidCtxt(grammar) : NULL;
	if (validator) {
		xmlRelaxNGSetValidStructuredErrors(validator, KEEP_FIRST, r);
		valid = xmlRelaxNGValidateDoc(validator, doc) == 0;
		xmlRelaxNGFreeValidCtxt(validator);
	}
	xmlFreeDoc(doc);
	xmlSetStructuredErrorFunc(NULL, NULL);
	return valid;
}
*/
import "C"

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"sync"
	"unsafe"
)

// Grammar is a compiled schema. Goroutines can share one. It is never freed.
type Grammar struct{ compiled C.xmlRelaxNGPtr }

// Problem is the first thing that libxml2 found wrong.
type Problem struct {
	Line    int
	Message string
}

var initialise = sync.OnceFunc(func() { C.xmlInitParser() })

// compiling serialises Compile, which sets up libxml2's global type tables.
var compiling sync.Mutex

// Compile reads a grammar in RELAX NG's XML syntax.
func Compile(grammar string) (*Grammar, error) {
	initialise()
	compiling.Lock()
	defer compiling.Unlock()
	var r C.report
	compiled := C.compile(bytesOf([]byte(grammar)), C.int(len(grammar)), &r)
	if compiled == nil {
		p := problemOf(&r)
		return nil, fmt.Errorf("libxml2 cannot compile the grammar: line %d: %s", p.Line, p.Message)
	}
	return &Grammar{compiled}, nil
}

// Validate parses and validates a document, and returns nil if it is valid.
// libxml2's own limits are lifted, so the caller must bound size and depth.
func (g *Grammar) Validate(document []byte) *Problem {
	if len(document) == 0 || len(document) > math.MaxInt32 {
		return &Problem{Line: 1, Message: "the document is empty, or over 2 GiB"}
	}
	var r C.report
	if C.validate(g.compiled, bytesOf(document), C.int(len(document)), &r) != 0 {
		return nil
	}
	return problemOf(&r)
}

func bytesOf(data []byte) *C.char { return (*C.char)(unsafe.Pointer(unsafe.SliceData(data))) }

func problemOf(r *C.report) *Problem {
	message := strings.Join(strings.Fields(strings.ToValidUTF8(C.GoString(&r.message[0]), "?")), " ")
	return &Problem{Line: int(r.line), Message: cmp.Or(message, "the document is not valid")}
}
