package config

import (
	"fmt"
	"slices"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/core/settings"
)

// Replica is what differs between the addresses of one backend.
type Replica struct {
	Address     address.Address
	Credentials settings.Credentials
}

// EachAddress returns the endpoint as it would be with each of its addresses alone.
func (e Endpoint) EachAddress() []Endpoint {
	all := []Endpoint{e}
	for _, other := range e.Others {
		e.Address = other.Address
		e.Address.Via = all[0].Address.Via
		e.Credentials = other.Credentials
		all = append(all, e)
	}
	return all
}

// checkOtherAddresses reads those that follow the first. credentials are as the file has them.
func (l *loader) checkOtherAddresses(key string, e *Endpoint, credentials settings.Credentials) {
	names := []string{e.Address.String()}
	for i, text := range e.Backends[1:] {
		at := fmt.Sprint(key, ".backend.", i+1)
		parsed, err := address.Parse(text)
		parsed.Socket = l.path(at, parsed.Socket)
		switch {
		case err != nil:
			l.problem(at, "address %d of %s %v", i+2, e.Path, err)
		case e.Address.URL == nil || parsed.URL == nil:
			l.problem(at, "only backends that are dialled can be listed together; workers share their calls by themselves")
		case parsed.Protocol != e.Address.Protocol:
			l.problem(at, "the addresses of %s must speak one protocol, not %s and %s",
				e.Path, e.Address.Protocol, parsed.Protocol)
		case slices.Contains(names, parsed.String()):
			l.problem(at, "%s is listed twice; addresses must differ in more than their credentials and query", parsed)
		case e.ViaProxy != "" && !parsed.CanUseProxy():
			l.problem(at, "%s cannot be reached through via_proxy", parsed)
		default:
			names = append(names, parsed.String())
			e.Others = append(e.Others, l.newReplica(at, parsed, credentials))
		}
	}
}

func (l *loader) newReplica(key string, at address.Address, credentials settings.Credentials) Replica {
	if l.problems == nil { // or else what is wrong with the credentials would be said again for each address
		l.checkCredentials(key, &credentials, at.URL)
	}
	return Replica{Address: at, Credentials: credentials}
}
