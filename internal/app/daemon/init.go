package daemon

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/backend/address"
	"github.com/srgpd/srgpd/internal/message/dialect"
	"github.com/srgpd/srgpd/internal/protocol/service"
)

//go:embed init.toml.tmpl
var draftText string

var draftFuncs = template.FuncMap{"toml": tomlValue, "comment": commentLine, "hasSuffix": strings.HasSuffix}

var draftTemplate = template.Must(template.New("").Funcs(draftFuncs).Parse(draftText))

// maxShown bounds the methods that the file lists.
const maxShown = 30

// InitOptions are the arguments of srgpd init. Only Backend is needed.
type InitOptions struct{ Backend, Dialect, CA, KeyFile, Data string }

// draft is what Init has found out.
type draft struct {
	address.Address
	dialect.Preset
	Path, CA, KeyFile, Data string
	// Locked is whether the service wants credentials, and Check how to test them, if a way is known.
	Locked  bool
	Check   credentialsCheck
	Methods []service.Method
}

var plainPath = regexp.MustCompile(`^(/[A-Za-z0-9][\w.~-]*)+$`)

// Init asks a service what it offers, and writes commented settings for it. It says what it is doing on progress.
func Init(ctx context.Context, options InitOptions, out, progress io.Writer) error {
	d, err := newDraft(options)
	if err != nil {
		return err
	}
	if err := d.survey(ctx, progress); err != nil {
		return fmt.Errorf("%v: %w", d.Address, err)
	}
	if options.KeyFile != "" {
		d.KeyFile, err = makeKeyFile(options.KeyFile, progress)
		if err != nil {
			return err
		}
	}
	return draftTemplate.Execute(out, d)
}

func newDraft(options InitOptions) (*draft, error) {
	if strings.HasPrefix(options.Backend, "http") {
		options.Backend = likelyProtocol(options) + "+" + options.Backend
	}
	backend, err := address.Parse(options.Backend)
	if err != nil || backend.URL == nil {
		return nil, fmt.Errorf("the backend %w", cmp.Or(err, errors.New("must be a service's address")))
	}
	moveLoginOutOfPath(backend.URL)
	preset, err := dialect.Named(options.Dialect)
	if err != nil {
		return nil, err
	}
	d := &draft{Address: backend, Preset: preset, Path: "/rpc", CA: options.CA, Data: cmp.Or(options.Data, "srgpd-data")}
	if path := strings.TrimSuffix(d.URL.Path, "/"); plainPath.MatchString(path) {
		d.Path = path
	}
	if backend.Protocol == address.REST {
		if preset.Write.JSON() != dialect.OdooJSON {
			return nil, errors.New("an HTTP API does not say what its methods are: " +
				"write an [endpoint.method.http] table for each, or give --dialect odoo-json2")
		}
		d.Path = "/xmlrpc/2/object"
	}
	// The file may be saved anywhere, and its relative paths start there.
	for _, path := range []*string{&d.CA, &d.Socket} {
		if *path == "" {
			continue
		}
		*path, err = filepath.Abs(*path)
		if err != nil {
			return nil, err
		}
	}
	return d, nil
}

// likelyProtocol is for an address that does not say what it speaks.
func likelyProtocol(options InitOptions) string {
	switch {
	case strings.EqualFold(options.Dialect, dialect.OdooJSON2):
		return address.REST
	case strings.HasSuffix(strings.TrimSuffix(options.Backend, "/"), "/jsonrpc"):
		return address.JSONRPC
	}
	return address.XMLRPC
}

var loginInPath = regexp.MustCompile(`^(.*)/([^/:]*):([^/]+)(/xmlrpc|/jsonrpc)$`)

// moveLoginOutOfPath keeps NZBGet's /USER:PASSWORD/xmlrpc out of the file. It takes the same as Basic credentials.
func moveLoginOutOfPath(u *url.URL) {
	if match := loginInPath.FindStringSubmatch(u.Path); match != nil {
		u.Path = match[1] + match[4]
		u.RawPath = ""
		u.User = url.UserPassword(match[2], match[3])
	}
}

// MayHave reports whether the service lists a method, or lists none.
func (d *draft) MayHave(method string) bool {
	return len(d.Methods) == 0 || slices.ContainsFunc(d.Methods, func(m service.Method) bool { return m.Name == method })
}

// Shown are the methods that the file lists: none for a server that has a page in the manual, or for one with too many.
func (d *draft) Shown() []service.Method {
	if d.Name != "" && d.Name != "python" || len(d.Methods) > maxShown {
		return nil
	}
	return d.Methods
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
