package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/srgpd/srgpd/internal/watch/feed"
	"github.com/srgpd/srgpd/xpc"
)

// ResolveCommand is srgpd resolve.
type ResolveCommand struct {
	References []string `arg:"" help:"The calls' References." name:"reference" optional:""`

	Rerun     bool    `help:"Send an unknown call again. It may then have run twice." xor:"action"`
	Response  *string `help:"${resolveResponse}" placeholder:"VALUE" xor:"action"`
	Fault     *string `help:"${resolveFault}" placeholder:"TEXT" xor:"action"`
	Release   bool    `help:"Say that an unknown call did not run, and free its Reference." xor:"action"`
	Verify    bool    `help:"Look a lost call up now. Its verify table may then send it again." xor:"action"`
	Redeliver bool    `help:"Send its callback again." xor:"action"`
	Dismiss   bool    `help:"Give up its parked callback." xor:"action"`
	Cancel    bool    `help:"Cancel a queued call." xor:"action"`
	Correct   bool    `help:"Replace what an operator has already decided."`
	Code      int64   `default:"-32500" help:"The fault's code."`
	Note      string  `help:"Say why, for the call's history." placeholder:"TEXT"`

	All        bool         `help:"Take all the calls that match the filters. Without --count, only list them."`
	Count      *int         `help:"With --all, act only if exactly this many match." placeholder:"N"`
	Containing string       `help:"With --all, only those whose Reference has this in it." placeholder:"TEXT"`
	Search     callSearch   `embed:""`
	Gateway    gatewayFlags `embed:""`
}

// Validate is called once the flags have been read.
func (c *ResolveCommand) Validate() error {
	switch {
	case c.actionName() == "":
		return errors.New("say what to do, with one of --rerun, --response, --fault, --release, --verify, " +
			"--redeliver, --dismiss and --cancel")
	case c.All == (len(c.References) > 0):
		return errors.New("name the calls either by their References, or with --all and filters")
	case !c.All && (c.Count != nil || c.Containing != ""):
		return errors.New("--count and --containing go with --all")
	}
	return nil
}

// Run acts on the calls. A failure with one does not keep it from the others.
func (c *ResolveCommand) Run(t *Terminal) error {
	a, err := c.action(t)
	if err != nil {
		return err
	}
	a.Correct = c.Correct
	calls, failures, err := c.choose(t)
	if err != nil {
		return err
	}
	total := len(calls) + len(failures)
	for _, v := range calls {
		if err := c.act(t, v, a); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", nameOfCall(v), err))
		}
	}
	if total > 1 || c.All {
		fmt.Fprintf(t.Out, "%s: %d of %d worked.\n", a.Name, total-len(failures), total)
	}
	return errors.Join(failures...)
}

// choose returns the calls to act on, and why each of the other References names none.
func (c *ResolveCommand) choose(t *Terminal) (calls []feed.View, failures []error, err error) {
	if c.All {
		calls, err = c.allMatching(t)
		return calls, nil, err
	}
	for i, reference := range c.References {
		if slices.Contains(c.References[:i], reference) {
			continue // or --rerun might send it twice
		}
		if found, err := c.Gateway.findCall(t, reference, c.Search); err != nil {
			failures = append(failures, err)
		} else {
			calls = append(calls, found)
		}
	}
	return calls, failures, nil
}

// allMatching returns the calls oldest first, which is the order to run them again in. Its
// operator must say how many there are, so that a loose filter or a new arrival changes nothing.
func (c *ResolveCommand) allMatching(t *Terminal) ([]feed.View, error) {
	calls, _, err := c.Gateway.listCalls(t, c.Containing, c.Search, math.MaxInt)
	switch {
	case err != nil:
		return nil, err
	case c.Count == nil && len(calls) > 0:
		if err := t.callTable(calls); err != nil {
			return nil, err
		}
		return nil, fmt.Errorf("nothing was changed: to act on what is listed, add --count %d", len(calls))
	case c.Count != nil && *c.Count != len(calls):
		return nil, fmt.Errorf("nothing was changed: --count is %d, and the filters match %d", *c.Count, len(calls))
	}
	slices.Reverse(calls)
	return calls, nil
}

func (c *ResolveCommand) act(t *Terminal, v feed.View, a action) error {
	var changed feed.View
	if err := c.Gateway.post(t, "/_/calls/"+v.ID, a, &changed); err != nil {
		return err
	}
	callback := ""
	if changed.Callback.State != "" {
		callback = ", and its callback is " + changed.Callback.State
	}
	fmt.Fprintf(t.Out, "%s is now %s%s.\n", nameOfCall(v), stateOf(changed), callback)
	return nil
}

func nameOfCall(v feed.View) string { return printableLine(v.Reference + " at " + v.Endpoint) }

// actionName is empty if no flag has chosen an action.
func (c *ResolveCommand) actionName() string {
	for name, chosen := range map[string]bool{
		"rerun": c.Rerun, "settle": c.Response != nil || c.Fault != nil, "release": c.Release, "verify": c.Verify,
		"redeliver": c.Redeliver, "dismiss": c.Dismiss, "cancel": c.Cancel,
	} {
		if chosen {
			return name
		}
	}
	return ""
}

func (c *ResolveCommand) action(t *Terminal) (a action, err error) {
	a = action{Name: c.actionName(), Note: c.Note}
	if a.Name == "settle" {
		a.Result, err = c.result(t)
	}
	return a, err
}

// result is the answer that --fault or --response gives, in the JSON form.
func (c *ResolveCommand) result(t *Terminal) ([]byte, error) {
	if c.Fault != nil {
		return xpc.EncodeJSON(&xpc.Fault{Code: c.Code, Text: *c.Fault})
	}
	if c.Response == nil { // as after --rerun=false
		return nil, errors.New("no action was chosen")
	}
	// A caller would act on the string that a list with a slip in it is taken for.
	if text := strings.TrimSpace(*c.Response); strings.IndexAny(text, "[{") == 0 && !json.Valid([]byte(text)) {
		return nil, errors.New("--response starts like JSON, and is not; if it is a string, put it in double quotes")
	}
	value, err := t.argument(*c.Response)
	if err != nil {
		return nil, fmt.Errorf("--response: %w", err)
	}
	return xpc.EncodeJSON(&xpc.Response{Value: value})
}
