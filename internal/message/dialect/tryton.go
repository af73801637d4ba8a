package dialect

import (
	"encoding/base64"
	"regexp"
	"strings"
)

// trytonSession is LOGIN:ID:KEY, with the id in its one plain spelling.
var trytonSession = regexp.MustCompile(`^([^:]*:[1-9]\d*):[^:]+$`)

// trytonUser names the owner of a session as LOGIN:ID. Tryton checks the key against
// the id, and never looks at the login, so the login alone would let one user pass
// for another. The colon keeps the name apart from all in Basic credentials.
func trytonUser(scheme, credentials string) string {
	decoded, err := base64.StdEncoding.DecodeString(credentials)
	if err != nil || !strings.EqualFold(scheme, "Session") {
		return ""
	}
	match := trytonSession.FindSubmatch(decoded)
	if match == nil {
		return ""
	}
	return string(match[1])
}
