package settings

import "time"

// Verify is a method's [endpoint.method.verify] table: how to ask the backend whether a lost call ran.
type Verify struct {
	// Method is the lookup, which must only read.
	Method string `toml:"method"`
	// These four are expressions.
	Params string `toml:"params"`
	Ran    string `toml:"ran"`
	Result string `toml:"result"`
	Absent string `toml:"absent"`

	// Quiet is the longest that the service can still be working on a lost call.
	Quiet time.Duration `toml:"quiet"`
	// Then is what to do with a call that is absent after that: one of the constants below.
	Then string `toml:"then"`
	// GiveUp is how long past Quiet the lookups go on.
	GiveUp time.Duration `toml:"give_up"`
}

// The values of [Verify.Then].
const (
	ThenUnknown = "unknown"
	ThenRerun   = "rerun"
	ThenRelease = "release"
)

// IsSet reports whether there is such a table.
func (v Verify) IsSet() bool { return v.Method != "" }

// Window is how long a lost call is looked for.
func (v Verify) Window() time.Duration { return v.Quiet + v.GiveUp }
