package wire

import (
	"net/http"
	"strconv"
)

// refusalHeader tells a gateway's refusal from a proxy's, which Server cannot:
// proxies rewrite that. It repeats the status, since a proxy may change that too.
const refusalHeader = "Srgp-Refusal"

// MarkRefusal says in an answer's header that the gateway itself chose its status.
func MarkRefusal(header http.Header, status int) {
	header.Set(refusalHeader, strconv.Itoa(status))
}
