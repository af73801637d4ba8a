package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// Sources are where settings come from.
type Sources struct {
	// File is the path of a TOML file, or empty for the one that SRGPD_CONFIG names.
	File string
	// Getenv looks up the SRGPD_ variables. An empty one counts as unset.
	Getenv func(name string) string
	// Flags are given as text, by the key that each one sets.
	Flags map[string]Flag
	// Endpoints are the values of --endpoint, each PATH=BACKEND, and Proxies those of --proxy.
	Endpoints, Proxies []string
	// StoreOnly checks only what says where the store is, and KeysOnly only its encryption keys.
	StoreOnly, KeysOnly bool
}

// Flag is a setting from the command line.
type Flag struct{ Name, Value string }

// loader gathers settings, where each came from, and all that is wrong with them.
type loader struct {
	config Config
	file   string
	getenv func(name string) string
	// origins has a place, such as "srgpd.toml:12", for each key that was set. A
	// key is spelled in full: "endpoint.0.path".
	origins  map[string]string
	lines    map[string]int // of the file's keys
	problems []error
}

// Load reads and checks the settings. Its error has a line for each problem. Settings
// are checked only once all of them can be read, lest one mistake be reported twice.
func Load(sources Sources) (*Config, error) {
	l := &loader{
		origins: map[string]string{},
		file:    cmp.Or(sources.File, sources.Getenv("SRGPD_CONFIG")),
		getenv:  sources.Getenv,
	}
	l.config.setDefaults()
	if l.file != "" {
		text, err := os.ReadFile(l.file)
		if err != nil {
			return nil, fmt.Errorf("cannot read the configuration: %w", err)
		}
		l.readFile(l.file, text)
	}

	byKey := textSettings("", reflect.ValueOf(&l.config).Elem())
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		variable := "SRGPD_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
		if flag, ok := sources.Flags[key]; ok {
			l.setText(key, flag.Name, flag.Value, byKey[key])
		} else if text := sources.Getenv(variable); text != "" {
			l.setText(key, variable, text, byKey[key])
		}
	}
	l.addEndpoints("SRGPD_ENDPOINT", splitEndpoints(sources.Getenv("SRGPD_ENDPOINT")))
	l.addEndpoints("--endpoint", sources.Endpoints)
	l.addProxies("SRGPD_PROXY", splitEndpoints(sources.Getenv("SRGPD_PROXY")))
	l.addProxies("--proxy", sources.Proxies)
	if l.config.Demo {
		l.addEndpoints(l.origins["demo"], []string{DemoPath + "=" + DemoBackend})
	}
	if l.origins["data"] == "" && l.file != "" {
		// A start from another directory must find the same store, or calls would run again.
		l.config.Data = filepath.Join(filepath.Dir(l.file), l.config.Data)
	}
	l.config.Data = l.path("data", l.config.Data)

	switch {
	case l.problems != nil:
	case sources.KeysOnly:
		l.checkEncryption()
	case sources.StoreOnly:
		l.checkStore()
	default:
		l.check()
	}
	if l.problems != nil {
		return nil, errors.Join(l.problems...)
	}
	return &l.config, nil
}

// expandHome does what a shell would have done with a leading "~/".
func expandHome(path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return path
}

// originOf returns the nearest place known for a key, or "".
func (l *loader) originOf(key string) string {
	for key != "" && l.origins[key] == "" {
		key = key[:max(strings.LastIndexByte(key, '.'), 0)]
	}
	return l.origins[key]
}

// problem notes what is wrong with a key, and where.
func (l *loader) problem(key, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	if origin := l.originOf(key); origin != "" {
		text = origin + ": " + text
	}
	l.problems = append(l.problems, errors.New(text))
}

var endpointStart = regexp.MustCompile(`[\s,]+(/[^\s,=]*=)`)

// splitEndpoints splits a list at the commas and spaces that come before a PATH=.
func splitEndpoints(list string) []string {
	lines := endpointStart.ReplaceAllString(strings.TrimSpace(list), "\n$1")
	return strings.FieldsFunc(lines, func(r rune) bool { return r == '\n' })
}

// addEndpoints adds each endpoint, or changes the backend of one that an earlier
// source gave.
func (l *loader) addEndpoints(origin string, specs []string) {
	for _, spec := range specs {
		path, backend, ok := strings.Cut(spec, "=")
		if !ok || strings.Contains(path, ":") {
			const example = "/supervisor=xmlrpc+http://127.0.0.1:9001/RPC2"
			l.problems = append(l.problems, fmt.Errorf("%s: write /PATH=BACKEND, such as %s", origin, example))
			continue
		}
		i := slices.IndexFunc(l.config.Endpoints, func(e Endpoint) bool { return cleanPath(e.Path) == cleanPath(path) })
		// One that this source has given already, or that the demo would replace, is added again, and reported as a clash.
		givenTwice := l.origins[fmt.Sprintf("endpoint.%d.backend", i)] == origin
		if i < 0 || givenTwice || backend == DemoBackend && strings.Join(l.config.Endpoints[i].Backends, "") != "" {
			var e Endpoint
			e.setDefaults()
			e.Path = path
			i = len(l.config.Endpoints)
			l.config.Endpoints = append(l.config.Endpoints, e)
			l.origins[fmt.Sprintf("endpoint.%d", i)] = origin
		}
		l.config.Endpoints[i].Backends = []string{backend}
		l.origins[fmt.Sprintf("endpoint.%d.backend", i)] = origin
	}
}

// cleanPath gives one spelling to a path, since References are kept under it.
func cleanPath(path string) string { return "/" + strings.Trim(strings.TrimSpace(path), "/") }
