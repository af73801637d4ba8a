package daemon

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"time"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/base/defaults"
	"github.com/srgpd/srgpd/internal/base/pattern"
	"github.com/srgpd/srgpd/internal/core/settings"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/protocol/certs"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

//go:embed init.toml.tmpl
var draftText string

var draftFuncs = template.FuncMap{"toml": tomlValue, "comment": commentLine}

var draftTemplate = template.Must(template.New("").Funcs(draftFuncs).Parse(draftText))

// draft is what Init has found out.
type draft struct {
	address.Address
	dialect.Preset
	Path, CA string
	// Locked is whether the service wants credentials, and Query whether its address had one.
	Locked, Query bool
	Methods       []service.Method
	// Example is a method that is not known only to read.
	Example string
}

var plainPath = regexp.MustCompile(`^(/[A-Za-z0-9][\w.~-]*)+$`)

// Init asks a service what it offers, and writes commented settings for it.
func Init(ctx context.Context, given, dialectName, ca string, out io.Writer) (err error) {
	if strings.HasPrefix(given, "http") {
		given = "xmlrpc+" + given
	}
	d := draft{Path: "/rpc", Example: "METHOD"}
	d.Address, err = address.Parse(given)
	if err != nil || d.URL == nil {
		return fmt.Errorf("the backend %w", cmp.Or(err, errors.New("must be a service's address")))
	}
	d.Preset, err = dialect.Named(dialectName)
	if err != nil {
		return err
	}
	if err := d.ask(ctx, ca); err != nil {
		return fmt.Errorf("%v: %w", d.Address, err)
	}
	if path := strings.TrimSuffix(d.URL.Path, "/"); plainPath.MatchString(path) {
		d.Path = path
	}
	// The file may be saved anywhere, and its relative paths start there.
	for _, path := range []*string{&ca, &d.Socket} {
		if *path != "" {
			*path, err = filepath.Abs(*path)
			if err != nil {
				return err
			}
		}
	}
	d.CA = ca
	d.Query = d.URL.RawQuery != ""
	d.Locked = d.Locked || d.URL.User != nil
	return draftTemplate.Execute(out, d)
}

func (d *draft) ask(ctx context.Context, ca string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	e := config.Endpoint{Endpoint: settings.Default(""), Address: d.Address}
	e.KeepAlive = false
	e.Credentials.Authorization = d.Authorization()
	var err error
	e.Credentials.TLS, err = certs.Dialing(ca, "", "")
	if err != nil {
		return err
	}
	asked, err := backendBuilder{maxReply: defaults.Reply, log: slog.New(slog.DiscardHandler)}.newBackend(e, nil)
	if err != nil {
		return err
	}
	defer asked.Close()
	description, err := asked.Describe(ctx, "")
	if wantsCredentials(err) && d.URL.User == nil {
		d.Locked = true
		err = nil
	}

	d.Methods = description.Methods
	if d.Name == "" && d.Protocol == address.XMLRPC {
		d.Preset = dialect.Guess(d.Methods, d.URL.Path)
	}
	reads := pattern.NewSet(append([]string{"system.*"}, d.Reads...))
	if i := slices.IndexFunc(d.Methods, func(m service.Method) bool { return !reads.Has(m.Name) }); i >= 0 {
		d.Example = d.Methods[i].Name
	}
	return err
}

func wantsCredentials(err error) bool {
	unanswered, ok := errors.AsType[*backend.UnansweredError](err)
	return ok && unanswered.Status == http.StatusUnauthorized
}

// tomlValue writes a string, or a list of them, on one line.
func tomlValue(v any) (string, error) {
	text, err := toml.Marshal(map[string]any{"v": v})
	return strings.TrimSpace(strings.TrimPrefix(string(text), "v = ")), err
}

// commentLine makes the start of a service's own words safe to put after a #.
func commentLine(text string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	runes := []rune(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1
	}, line))
	return string(runes[:min(len(runes), 100)])
}
