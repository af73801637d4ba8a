package config

import (
	"fmt"
	"net/http"
	"slices"
)

// Identity has the settings, beside its address, that can change which records a backend shows the gateway.
// It holds secrets. Its hash is stored with each call, so a change to its form would leave lost calls unverifiable.
func (e Endpoint) Identity() string {
	var each []string
	for _, one := range e.EachAddress() {
		each = append(each, one.identityAtAddress())
	}
	// An address that is like the others can come and go.
	slices.Sort(each)
	each = slices.Compact(each)
	dropsQuery := e.Address.IsRPC() && e.PassQuery != nil && !*e.PassQuery
	return fmt.Sprintf("%q %q %t", each, e.Headers, dropsQuery)
}

// identityAtAddress leaves out a user's password, and all of a certificate but its subject, so that those can be renewed.
func (e Endpoint) identityAtAddress() string {
	account := e.Credentials.Authorization
	request := http.Request{Header: http.Header{"Authorization": {account}}}
	if user, _, _ := request.BasicAuth(); user != "" {
		account = "user " + user
	}
	var query, subject string
	if e.Address.URL != nil {
		query = e.Address.URL.RawQuery
	}
	if tls := e.Credentials.TLS; tls != nil && len(tls.Certificates) > 0 && tls.Certificates[0].Leaf != nil {
		subject = string(tls.Certificates[0].Leaf.RawSubject)
	}
	return fmt.Sprintf("%q %q %q %q", account, query, subject, e.Address.Command)
}
