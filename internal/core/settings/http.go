package settings

// HTTP is a method's [endpoint.method.http] table: the request that a rest backend is sent for it.
type HTTP struct {
	Verb string `toml:"verb"`
	// These four are expressions, and so is each of the Headers.
	Path    string            `toml:"path"`
	Query   string            `toml:"query"`
	Body    string            `toml:"body"`
	Result  string            `toml:"result"`
	Headers map[string]string `toml:"headers"`
	// FaultOn is nil unless it differs from the endpoint's.
	FaultOn []int `toml:"fault_on"`
}

// IsSet reports whether there is such a table.
func (h HTTP) IsSet() bool { return h.Verb+h.Path+h.Query+h.Body+h.Result != "" || h.Headers != nil }
