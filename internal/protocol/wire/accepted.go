package wire

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Accepted is the body of a 202, which is JSON or else text.
type Accepted struct {
	Reference string `json:"reference"`
	State     string `json:"state"`
	Progress  string `json:"progress"`
	Location  string `json:"location"`
	// NoCallback says why the request's Notify was declined.
	NoCallback string `json:"no_callback,omitempty"`
}

// Text words the body for people.
func (a Accepted) Text() string {
	text := fmt.Sprintf("The call is %s. For its answer, send POLL with the header Reference: %s", a.Progress, a.Reference)
	if a.NoCallback != "" {
		text += "\n" + a.NoCallback
	}
	return text
}

// NoCallback returns why a 202, in either form, promises no callback, or "" if it does not say.
func NoCallback(body []byte) string {
	var accepted Accepted
	if json.Unmarshal(body, &accepted) == nil {
		return accepted.NoCallback
	}
	_, reason, _ := strings.Cut(strings.TrimSpace(string(body)), "\n")
	return reason
}
