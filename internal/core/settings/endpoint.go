// Package settings has an endpoint's settings as its operator wrote them. The file
// is read into these types, and every layer is handed the same value, so a new key
// is added here and where it is used, and is copied nowhere.
// docs/configuration.md says what each one means.
package settings

import (
	"crypto/tls"
	"path"
	"regexp"
	"slices"
	"time"

	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/units"
)

// Endpoint is an [[endpoint]] table, less the keys that only say how to build its backend and its views.
type Endpoint struct {
	Path string `toml:"path"`
	// MovedTo is where new calls should go instead.
	MovedTo string `toml:"moved_to"`

	// Wait is how long a POST waits unless its caller says otherwise.
	Wait time.Duration `toml:"wait"`
	// Concurrency bounds the calls that run, and Queue those that wait.
	Concurrency int `toml:"concurrency"`
	Queue       int `toml:"queue"`
	// QueueBytes bounds the requests of those that wait, and Rate paces all that is sent.
	QueueBytes units.Size `toml:"queue_bytes"`
	Rate       units.Rate `toml:"rate"`
	// Timeout bounds one attempt, and QueueTimeout how long after it is due a call may still be started.
	Timeout      time.Duration `toml:"timeout"`
	QueueTimeout time.Duration `toml:"queue_timeout"`
	// Idempotent methods are sent up to Attempts times when answers are lost.
	Idempotent []string `toml:"idempotent"`
	Attempts   int      `toml:"attempts"`

	// Aliases map other names to the backend's methods.
	Aliases map[string]string `toml:"aliases"`
	Allow   []string          `toml:"allow"`
	Deny    []string          `toml:"deny"`
	Methods []Method          `toml:"method"`

	Credentials Credentials `toml:"credentials"`
	// PassQuery is nil unless the operator has said whether callers' query strings are passed on.
	PassQuery *bool `toml:"pass_query"`
	// PassHeaders are passed on from callers, and Headers sent with every request.
	PassHeaders []string          `toml:"pass_headers"`
	Headers     map[string]string `toml:"headers"`

	// RetryOn and RefuseOn list the statuses that, from this backend, always mean "did not run".
	RetryOn  []int `toml:"retry_on"`
	RefuseOn []int `toml:"refuse_on"`
	// FaultOn lists those that are an HTTP API's own faults. It is nil for the usual ones.
	FaultOn []int `toml:"fault_on"`
	// RefusalTime is how soon any other refusal must come to be believed.
	RefusalTime time.Duration `toml:"refusal_time"`
	// MaxRequest is the largest call that the backend takes, or 0 if that is not known.
	MaxRequest units.Size `toml:"max_request"`
	KeepAlive  bool       `toml:"keep_alive"`

	Timezone string            `toml:"timezone"`
	Dialect  string            `toml:"dialect"`
	Write    map[string]string `toml:"write"`
	// Repair has answers made fit for strict parsers.
	Repair bool `toml:"repair"`
	// ShowRequests lets operators read the requests that are kept.
	ShowRequests bool `toml:"show_requests"`
}

// Default returns the settings of an endpoint that has only a path.
func Default(at string) Endpoint {
	return Endpoint{
		Path:         at,
		Wait:         defaults.Wait,
		Concurrency:  defaults.Concurrency,
		Queue:        defaults.Queue,
		QueueBytes:   defaults.QueueBytes,
		Timeout:      defaults.Timeout,
		QueueTimeout: defaults.QueueTimeout,
		Attempts:     defaults.Attempts,
		RefusalTime:  defaults.RefusalTime,
		KeepAlive:    true,
		Timezone:     "UTC",
	}
}

var pathText = regexp.MustCompile(`^[A-Za-z0-9._~/-]{1,200}$`)

// ValidPath reports whether an endpoint can have a path.
func ValidPath(p string) bool { return pathText.MatchString(p) && path.Clean(p) == p }

// Method is an [[endpoint.method]] table.
type Method struct {
	Name []string `toml:"name"`
	Guard
	Verify Verify `toml:"verify"`
	HTTP   HTTP   `toml:"http"`
	// Params names the parameters, in their order.
	Params []string `toml:"params"`
	// Secrets are the parameters that are masked when a request is shown.
	Secrets []Selector `toml:"secrets"`

	// Backend takes the place of the endpoint's, and Compare is sent the calls as well. Once
	// they have been checked, each is an address without its secrets. Ignore goes with Compare.
	Backend string   `toml:"backend"`
	Compare string   `toml:"compare"`
	Ignore  []string `toml:"ignore"`
	Reach

	// OrderBy is an expression that gives the key of a call's line.
	OrderBy string `toml:"order_by"`
	// Concurrency and Rate are shared by all the table's methods, and count toward the endpoint's.
	Concurrency int        `toml:"concurrency"`
	Rate        units.Rate `toml:"rate"`
	// These take the place of the endpoint's, or of the top level's.
	Timeout      time.Duration `toml:"timeout"`
	QueueTimeout time.Duration `toml:"queue_timeout"`
	Retention    time.Duration `toml:"retention"`
}

// Reach is how a table's Backend is reached, or if it has none its Compare. Each key is nil unless it is given.
type Reach struct {
	Credentials *Credentials      `toml:"credentials"`
	Headers     map[string]string `toml:"headers"`
	Dialect     *string           `toml:"dialect"`
	RetryOn     []int             `toml:"retry_on"`
	RefuseOn    []int             `toml:"refuse_on"`
}

// Label names a table in the calls that its concurrency or its rate binds, so that they find it after a reload.
func (m Method) Label() string {
	if len(m.Name) == 0 {
		return ""
	}
	return m.Name[0]
}

// Guard gives a Reference to the calls of clients that cannot send one. Its keys
// make sense only together, so a call takes them all from one table.
type Guard struct {
	// ReferenceFrom are the parameters that name a call.
	ReferenceFrom []Selector `toml:"reference_from"`
	// Dedupe is how long after a call has ended an identical one is its repeat. It
	// applies where ReferenceFrom does not.
	Dedupe time.Duration `toml:"dedupe"`
	// RetryFaults are the faults after which a call may be made again.
	RetryFaults FaultCodes `toml:"retry_faults"`
}

// FaultCodes is written as true, for all of them, or as a list.
type FaultCodes struct {
	All   bool
	Codes []int
}

// Empty reports whether it has none.
func (f FaultCodes) Empty() bool { return !f.All && len(f.Codes) == 0 }

// Has reports whether a code is among them.
func (f FaultCodes) Has(code int64) bool {
	return f.All || slices.ContainsFunc(f.Codes, func(listed int) bool { return int64(listed) == code })
}

// IsSet reports whether the guard can give a call a Reference.
func (g Guard) IsSet() bool { return len(g.ReferenceFrom) > 0 || g.Dedupe > 0 }

// Credentials is an endpoint's [endpoint.credentials] table: how the gateway and
// its backend know each other.
type Credentials struct {
	User        string `toml:"user"`
	Password    string `toml:"password"`
	Bearer      string `toml:"bearer"`
	PassThrough bool   `toml:"pass_through"`
	CA          string `toml:"ca"`
	Cert        string `toml:"cert"`
	Key         string `toml:"key"`
	// Check is a harmless method that only succeeds with good credentials.
	Check       string `toml:"check"`
	CheckParams []any  `toml:"check_params"`

	// Authorization and TLS are made from the above, and from the backend's address.
	Authorization string
	TLS           *tls.Config
}
