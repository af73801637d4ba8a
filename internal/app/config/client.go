package config

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/protocol/access"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// Client is one [[client]] table.
type Client struct {
	Name           string     `toml:"name"`
	Keys           []string   `toml:"keys"`
	Subject        []string   `toml:"subject"`
	Admin          bool       `toml:"admin"`
	Allow          []string   `toml:"allow"`
	Deny           []string   `toml:"deny"`
	AllowEndpoints []string   `toml:"allow_endpoints"`
	DenyEndpoints  []string   `toml:"deny_endpoints"`
	Rate           units.Rate `toml:"rate"`
	Burst          int        `toml:"burst"`
	Queue          int        `toml:"queue"`
	NotifySecret   []string   `toml:"notify_secret"`
}

// The length is left out of this pattern, where it would cost megabytes at each start.
var clientName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.@-]*$`)

// IsClientName reports whether a name fits in Basic credentials, a URL and a log.
func IsClientName(name string) bool {
	return utf8.RuneCountInString(name) <= 64 && clientName.MatchString(name)
}

// checkClients also fills in the directory.
func (l *loader) checkClients() {
	c := &l.config
	if len(c.Clients) == 0 {
		return
	}
	c.Directory = &access.Directory{
		Keys:     map[access.Key]access.Client{},
		Subjects: map[access.Subject]access.Client{},
		Names:    map[string]access.Client{},
	}
	for i := range c.Clients {
		key := "client." + strconv.Itoa(i)
		client := &c.Clients[i]
		switch {
		case !IsClientName(client.Name):
			l.problem(key+".name", "a client needs a name of up to 64 letters, digits and . _ @ -")
		case slices.ContainsFunc(c.Clients[:i], func(other Client) bool { return other.Name == client.Name }):
			l.problem(key+".name", "two clients have the name %s", client.Name)
		case len(client.Keys)+len(client.Subject) == 0:
			l.problem(key, "the client %s needs keys, or a certificate's subject; srgpd keygen makes a key", client.Name)
		}
		l.checkMethodList(key+".allow", client.Allow)
		l.checkMethodList(key+".deny", client.Deny)
		l.checkEndpointRule(key+".allow_endpoints", client.AllowEndpoints)
		l.checkEndpointRule(key+".deny_endpoints", client.DenyEndpoints)
		l.checkRange(key+".burst", client.Burst, 0, 1e9)
		l.checkRange(key+".queue", client.Queue, 0, 1e9)
		if client.Burst > 0 && client.Rate.Count == 0 {
			l.problem(key+".burst", "burst needs a rate")
		}
		client.Burst = cmp.Or(client.Burst, client.Rate.Count)
		client.NotifySecret = l.signingSecrets(key+".notify_secret", client.NotifySecret)
		l.addToDirectory(key, *client)
	}
}

func (l *loader) addToDirectory(key string, client Client) {
	directory := l.config.Directory
	rights := access.Client{
		Name:      client.Name,
		Admin:     client.Admin,
		Endpoints: pattern.NewRule(client.AllowEndpoints, client.DenyEndpoints),
		Methods:   pattern.NewRule(client.Allow, client.Deny),
	}
	directory.Names[client.Name] = rights
	for _, text := range l.secrets(key+".keys", client.Keys) {
		hash, err := access.ParseKey(text)
		other, taken := directory.Keys[hash]
		if err != nil {
			l.problem(key+".keys", "client.keys: %v", err)
		} else if taken && other.Name != client.Name {
			l.problem(key+".keys", "%s and %s have the same key", other.Name, client.Name)
		}
		directory.Keys[hash] = rights
	}
	for _, text := range client.Subject {
		subject, err := access.ParseSubject(text)
		switch other, taken := directory.Subjects[subject]; {
		case err != nil:
			l.problem(key+".subject", "client.subject: %v", err)
		case taken && other.Name != client.Name:
			l.problem(key+".subject", "%s and %s have the same subject", other.Name, client.Name)
		case l.config.TLS.ClientCA == "":
			l.problem(key+".subject", "a subject needs tls.client_ca, to check certificates against")
		}
		directory.Subjects[subject] = rights
	}
}

// checkEndpointRule catches a slip that would leave an endpoint open.
func (l *loader) checkEndpointRule(key string, paths []string) {
	for i, path := range paths {
		if path != "*" {
			paths[i] = cleanPath(path)
		}
		set := pattern.NewSet(paths[i : i+1])
		if !slices.ContainsFunc(l.config.Endpoints, func(e Endpoint) bool { return set.Has(e.Path) }) &&
			!slices.ContainsFunc(l.config.Proxies, func(p Proxy) bool { return set.Has(p.Path) }) {
			l.problem(key, "%s: no endpoint has the path %s", spoken(key), excerpt.Quote(paths[i]))
		}
	}
}

// checkMethodList catches entries that would match no method, and so guard nothing.
func (l *loader) checkMethodList(key string, methods []string) {
	for _, method := range methods {
		if method == "" || method[0] == '/' || strings.ContainsAny(method, ", ") {
			l.problem(key, `%s is a list of methods, such as ["supervisor.get*", "system.*"], and %s is not one`,
				spoken(key), excerpt.Quote(method))
		}
	}
}

func (l *loader) signingSecrets(key string, given []string) []string {
	secrets := l.secrets(key, given)
	for _, secret := range secrets {
		if err := webhook.CheckSecret(secret); err != nil {
			l.problem(key, "%s: %v", spoken(key), err)
		}
	}
	return secrets
}

func (l *loader) checkNotify() {
	n := &l.config.Notify
	if n.Allow == nil {
		n.Allow = []string{"public"}
		if l.config.OnLoopback() {
			n.Allow = append(n.Allow, "loopback")
		}
	}
	if _, err := webhook.NewGuard(n.Allow); err != nil {
		l.problem("notify.allow", "notify.allow: %v", err)
	}
	n.Secret = l.signingSecrets("notify.secret", n.Secret)
	l.checkPositive("notify.give_up", n.GiveUp)
}
