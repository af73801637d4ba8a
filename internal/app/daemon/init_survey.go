package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/backend/description"
	"github.com/srgpd/srgpd/internal/backend/httprpc"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/answers"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

const (
	surveyTimeout = 30 * time.Second
	listMethods   = "system.listMethods"
)

var errWrongCredentials = errors.New("it does not accept the credentials in the address")

// credentialsCheck is a value for credentials.check, and one for check_params as TOML.
type credentialsCheck struct{ Method, Params string }

// credentialsChecks are for the dialects whose list of methods is missing, or long.
var credentialsChecks = map[string]credentialsCheck{
	"dokuwiki": {Method: "dokuwiki.getVersion"},
	"nzbget":   {Method: "version"},
	"tryton":   {Method: "model.res.user.get_preferences", Params: "[true, {}]"},
}

// surveyor asks a service the few harmless questions by which a draft is filled in.
type surveyor struct {
	*draft
	service backend.Backend
	// login has the address's credentials, if any. The service adds none of its own.
	login    call.Header
	progress io.Writer
}

func (d *draft) survey(ctx context.Context, progress io.Writer) error {
	e := config.Endpoint{Endpoint: settings.Default(""), Address: d.Address, Preset: d.Preset}
	e.KeepAlive = false
	var err error
	e.Credentials.TLS, err = certs.Dialing(d.CA, "", "")
	if err != nil {
		return err
	}
	asked, err := backendBuilder{maxReply: defaults.Reply, log: slog.New(slog.DiscardHandler)}.newBackend(e, nil)
	if err != nil {
		return err
	}
	defer asked.Close()
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	s := surveyor{draft: d, service: asked, login: call.Header("").With("Authorization", d.Authorization()), progress: progress}
	return s.run(ctx)
}

func (s surveyor) run(ctx context.Context) error {
	s.say("Asking %v for its methods", s.Address)
	var err error
	s.Methods, err = s.list(ctx)
	if rpc, ok := s.service.(*httprpc.Backend); ok && rpc.Format() == call.JSONRPC && isUnanswered(err) {
		s.say("It gave no answer in JSON-RPC 2.0, so trying 1.0")
		s.service = rpc.InVersion1()
		s.Scheme = strings.Replace(s.Scheme, address.JSONRPC+"+http", address.JSONRPC1+"+http", 1)
		s.Methods, err = s.list(ctx)
	}
	switch {
	case wantsCredentials(err) && s.login != "":
		return errWrongCredentials
	case wantsCredentials(err):
		s.say("It wants credentials")
	case err != nil:
		return err
	default:
		s.say("It lists %s", countMethods(len(s.Methods)))
	}
	s.Locked = wantsCredentials(err) || s.login != ""
	if !s.IsRPC() {
		return nil
	}
	if s.Name == "" {
		s.Preset = s.guessDialect(ctx)
	}
	if rpc, ok := s.service.(*httprpc.Backend); ok && s.Write.JSON() == dialect.TrytonJSON && s.Protocol != address.XMLRPC {
		s.service = rpc.InVersion1()
	}
	if s.Name != "" {
		s.say("Its dialect is %s", s.Name)
	}
	if len(s.Shown()) > 0 {
		s.addHelp(ctx)
	}
	return s.findCheck(ctx)
}

func (s surveyor) say(format string, args ...any) {
	_, _ = fmt.Fprintf(s.progress, format+"\n", args...) // the settings matter, and these lines do not
}

func (s surveyor) list(ctx context.Context) ([]service.Method, error) {
	if lister, ok := s.service.(description.Lister); ok {
		return lister.List(ctx, s.login)
	}
	described, err := s.service.Describe(ctx, s.login)
	return described.Methods, err
}

func (s surveyor) guessDialect(ctx context.Context) dialect.Preset {
	if preset := dialect.Guess(s.Methods, s.URL.Path); preset.Name != "" || len(s.Methods) > 0 {
		return preset
	}
	refusal := s.try(ctx, listMethods, s.login).Result
	if challenge := refusal.Header.Get("Www-Authenticate"); challenge != "" {
		return dialect.GuessFromRefusal(challenge)
	}
	if fault := answers.Fault(refusal); fault != nil {
		return dialect.GuessFromRefusal(fault.Text)
	}
	return dialect.Preset{}
}

// addHelp leaves the names alone if it gets nothing better.
func (s surveyor) addHelp(ctx context.Context) {
	s.say("Asking for their help")
	if described, err := s.service.Describe(ctx, s.login); err == nil {
		s.Methods = described.Methods
	}
}

// findCheck chooses a credentials.check only if the service refuses it to a stranger, since no other is relied on.
func (s surveyor) findCheck(ctx context.Context) error {
	check, isDialects := credentialsChecks[s.Name]
	if !isDialects {
		if !s.Locked || len(s.Methods) == 0 {
			return nil
		}
		check.Method = listMethods
	}
	s.say("Trying %s without credentials", check.Method)
	if s.try(ctx, check.Method, "").Status != http.StatusUnauthorized {
		return nil
	}
	// DokuWiki has not looked at the credentials yet.
	if s.login != "" && len(s.Methods) == 0 && s.try(ctx, check.Method, s.login).Status == http.StatusUnauthorized {
		return errWrongCredentials
	}
	s.Locked = true
	s.Check = check
	return nil
}

// try calls a method with no parameters, to see how it is refused.
func (s surveyor) try(ctx context.Context, method string, header call.Header) call.Outcome {
	request, err := format.Stored().Encode(&xpc.Call{Method: method}, s.service.Format(), call.Style{})
	if err != nil {
		return call.Outcome{}
	}
	request.Header = header
	return s.service.Send(ctx, call.Delivery{Request: request, Reached: func() {}})
}

// isUnanswered is true if a server replied, and not with an answer.
func isUnanswered(err error) bool {
	unanswered, ok := errors.AsType[*backend.UnansweredError](err)
	return ok && unanswered.Verdict == call.Lost
}

func wantsCredentials(err error) bool {
	unanswered, ok := errors.AsType[*backend.UnansweredError](err)
	return ok && unanswered.Status == http.StatusUnauthorized
}
