// Package sartra makes many HTTP requests, and fetches the resources that their
// answers point to, in one round trip. [Handler] gives that to any server, and
// [Client] uses it, or follows the links itself where a server lacks it.
package sartra

import (
	"cmp"
	"fmt"
	"net/http"
	"time"
)

// Rule says where a resource holds links to follow.
type Rule struct {
	// Label names what the rule finds, in letters, digits, - and _. It may be empty.
	Label string `json:"label,omitempty"`
	// Lang is "jsonpath" (the default), "jsonpath-regexp" or "x-xpath".
	Lang string `json:"path-lang,omitempty"`
	Path string `json:"path"`
	// With jsonpath-regexp, each value that matches Regexp makes a link by Template, in
	// which $1 or ${name} is a group as it stands, and ${1|escape} one that is escaped.
	Regexp   string `json:"regexp,omitempty"`
	Template string `json:"template,omitempty"`
	// Follow applies to the resources that this rule finds.
	Follow []Rule `json:"rtr,omitempty"`
}

// Limits bound one batch. A zero field has the default that is given.
type Limits struct {
	// Parts bounds the requests (10,000), Depth the nesting of rules (16), Resources
	// the links that are followed (10,000), and Concurrency how many run at once (64).
	Parts, Depth, Resources, Concurrency int
	// Request bounds the batch (32 MiB), and Response its answers' bodies together (64 MiB).
	Request, Response int64
	// Steps bounds the work of all rules, in nodes looked at and bytes of links (100,000,000).
	Steps int64
	// Time bounds the whole (5 minutes), and Idle a pause in a body that was
	// flushed without a length, and so may be a stream (5 seconds).
	Time, Idle time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Parts:       cmp.Or(l.Parts, 10_000),
		Depth:       cmp.Or(l.Depth, 16),
		Resources:   cmp.Or(l.Resources, 10_000),
		Concurrency: cmp.Or(l.Concurrency, 64),
		Request:     cmp.Or(l.Request, 32<<20),
		Response:    cmp.Or(l.Response, 64<<20),
		Steps:       cmp.Or(l.Steps, 100_000_000),
		Time:        cmp.Or(l.Time, 5*time.Minute),
		Idle:        cmp.Or(l.Idle, 5*time.Second),
	}
}

// Part is the answer to a request, or a resource that a link led to.
type Part struct {
	// URI is the path and query, or all of a link that leads to another host.
	URI string
	// ReplyTo is the id of the request that this answers, if any.
	ReplyTo string
	// Labels are those of the rules that led here, each after those above it and a slash.
	Labels []string

	Status int
	// Header has X-Sartra-Limit if this part stands for what a limit cut off.
	Header http.Header
	Body   []byte

	// reasons are the labels, each with its request's id, as X-Sartra has them.
	reasons []string
	// head is whether this answers a HEAD, and so is sent without its body.
	head bool
}

func refusal(status int, text string) Part {
	return Part{Status: status, Header: http.Header{"Content-Type": {"text/plain; charset=utf-8"}}, Body: []byte(text + "\n")}
}

// overLimit makes the part that stands for what a limit cut off.
func overLimit(status int, limit, format string, args ...any) Part {
	p := refusal(status, fmt.Sprintf(format, args...))
	p.Header.Set("X-Sartra-Limit", limit)
	return p
}
