package odoo

import (
	"context"
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/srgpd/srgpd/internal/backend/rest"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/xpc"
)

// signature is how a model's method takes arguments by position.
type signature struct {
	// takesIDs is true unless the method is an @api.model. The ids come before the names.
	takesIDs bool
	names    []string
}

// signatureFrom takes a list that starts with "ids" if the method has those.
func signatureFrom(names []string) signature {
	if len(names) > 0 && names[0] == "ids" {
		return signature{takesIDs: true, names: names[1:]}
	}
	return signature{names: names}
}

func takes(names string) signature { return signatureFrom(strings.Fields(names)) }

// coreSignatures are those of every model in Odoo 19, for a key that may not read /doc-bearer.
var coreSignatures = map[string]signature{
	"create":           takes("vals_list"),
	"write":            takes("ids vals"),
	"unlink":           takes("ids"),
	"read":             takes("ids fields load"),
	"copy":             takes("ids default"),
	"search":           takes("domain offset limit order"),
	"search_read":      takes("domain fields offset limit order"),
	"search_count":     takes("domain limit"),
	"name_search":      takes("name domain operator limit"),
	"name_create":      takes("name"),
	"default_get":      takes("fields"),
	"fields_get":       takes("allfields attributes"),
	"read_group":       takes("domain fields groupby offset limit orderby lazy"),
	"load":             takes("fields data"),
	"export_data":      takes("ids fields_to_export"),
	"action_archive":   takes("ids"),
	"action_unarchive": takes("ids"),
}

// listedSignature is the params of an [[endpoint.method]] that is named MODEL.METHOD.
type listedSignature struct {
	operations pattern.Set
	signature
}

func listedSignatures(tables []settings.Method) (listed []listedSignature) {
	for _, table := range tables {
		if table.Params != nil {
			listed = append(listed, listedSignature{pattern.NewSet(table.Name), signatureFrom(table.Params)})
		}
	}
	return listed
}

const (
	// documentationTimeout leaves most of a call's time for the call.
	documentationTimeout = 15 * time.Second
	// documentationKept is how long it may take for a module's new method, or a key's new right, to be seen.
	documentationKept = 5 * time.Minute
	maxDocumented     = 256
)

// documentedSignatures keeps what /doc-bearer has said of models. The zero value is empty.
type documentedSignatures struct {
	mu     sync.Mutex // never held while Odoo is asked
	models map[documentedKey]documentedModel
}

// documentedKey has a hash of the API key, since one user may read what another may not.
type documentedKey struct {
	database, model string
	user            [sha256.Size]byte
}

type documentedModel struct {
	methods map[string]signature
	staleAt time.Time
}

func (d *documentedSignatures) get(key documentedKey) (_ map[string]signature, fresh bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	model := d.models[key]
	return model.methods, time.Now().Before(model.staleAt)
}

func (d *documentedSignatures) put(key documentedKey, methods map[string]signature) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.models == nil {
		d.models = map[documentedKey]documentedModel{}
	}
	for other := range d.models { // any of them will do to make room
		if len(d.models) < maxDocumented {
			break
		}
		delete(d.models, other)
	}
	d.models[key] = documentedModel{methods, time.Now().Add(documentationKept)}
}

// documentation returns a model's methods, or none if Odoo does not say. It returns an
// outcome in their place if that is what the call itself would meet.
func (s session) documentation(ctx context.Context, model string) (map[string]signature, *call.Outcome) {
	key := documentedKey{s.database, model, sha256.Sum256([]byte(s.key))}
	known, fresh := s.documented.get(key)
	if fresh {
		return known, nil
	}
	ctx, cancel := context.WithTimeout(ctx, documentationTimeout)
	defer cancel()
	var methods map[string]signature
	request := rest.Request{Verb: http.MethodGet, Path: "/doc-bearer/" + model + ".json"}
	outcome := s.ask(ctx, request, func(document xpc.Value) (xpc.Value, error) {
		methods = readDocumentation(document)
		return xpc.Nil{}, nil
	})
	switch {
	case outcome.Verdict == call.Unreachable, outcome.Verdict == call.Deferred, isFault(outcome, dialect.OdooAccessDenied):
		return nil, &outcome
	case outcome.Verdict == call.Lost && outcome.Status != http.StatusNotFound: // the next call may have more luck
		return known, nil
	}
	s.documented.put(key, methods)
	return methods, nil
}

func readDocumentation(document xpc.Value) map[string]signature {
	member := func(of xpc.Value, key string) xpc.Value {
		members, _ := of.(xpc.Map)
		return members.Get(key)
	}
	signatures := map[string]signature{}
	methods, _ := member(document, "methods").(xpc.Map)
	for _, method := range methods {
		decorators, _ := member(method.Value, "api").(xpc.Array)
		isOfModel := slices.ContainsFunc(decorators, func(v xpc.Value) bool { return xpc.Equal(v, xpc.String("model")) })
		sig := signature{takesIDs: !isOfModel}
		parameters, _ := member(method.Value, "parameters").(xpc.Map)
		for _, parameter := range parameters {
			if kind, _ := member(parameter.Value, "kind").(xpc.String); kind != "" && kind != "POSITIONAL_OR_KEYWORD" {
				break
			}
			sig.names = append(sig.names, parameter.Key)
		}
		signatures[method.Key] = sig
	}
	return signatures
}
