package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/srgpd/srgpd/internal/codec/xmlscan"
)

// path makes a file's path start at the settings' file, if that is where it was
// given, so that it does not depend on where the daemon happens to be started.
func (l *loader) path(key, path string) string {
	path = expandHome(path)
	if path == "" || filepath.IsAbs(path) || l.file == "" || !strings.HasPrefix(l.originOf(key), l.file+":") {
		return path
	}
	return filepath.Join(filepath.Dir(l.file), path)
}

// secret returns what a setting stands for: "env:NAME" is a variable's value,
// "file:PATH" a file's content, and "plain:TEXT" or anything else is itself.
func (l *loader) secret(key, setting string) string {
	var text string
	var err error
	switch from, where, _ := strings.Cut(setting, ":"); from {
	case "env":
		text = l.getenv(where)
		if strings.TrimSpace(text) == "" {
			err = fmt.Errorf("the variable %s is not set", where)
		}
	case "file":
		var content []byte
		content, err = os.ReadFile(l.path(key, where))
		text = string(xmlscan.Unicode(content))
		if strings.TrimSpace(text) == "" {
			err = cmp.Or(err, errors.New(where+" is empty"))
		}
	case "plain":
		return where
	default:
		return setting
	}
	if err != nil {
		l.problem(key, "%s: %v", spoken(key), err)
	}
	return strings.TrimRight(text, "\r\n")
}

// secrets is secret for a list, where a file or a variable may hold several, one
// to a line, among lines that start with #.
func (l *loader) secrets(key string, given []string) (all []string) {
	for _, setting := range given {
		before := len(all)
		problems := len(l.problems)
		text := l.secret(key, setting)
		for line := range strings.Lines(text) {
			line = strings.TrimSpace(line)
			if line != "" && (line[0] != '#' || strings.HasSuffix(setting, text)) {
				all = append(all, line)
			}
		}
		if len(all) == before && len(l.problems) == problems {
			l.problem(key, "%s has an entry that is empty", spoken(key))
		}
	}
	return all
}
