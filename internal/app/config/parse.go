package config

import (
	"encoding"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/base/excerpt"
	"github.com/srgpd/srgpd/internal/base/units"
)

// parseInto reads one setting from its text.
func parseInto(text string, target reflect.Value) error {
	switch setting := target.Addr().Interface().(type) {
	case *string:
		*setting = text
		return nil
	case *int:
		return parseInt(text, setting)
	case *bool:
		return parseBool(text, setting)
	case *time.Duration:
		return parseDuration(text, setting)
	case *slog.Level:
		return parseLevel(text, setting)
	case encoding.TextUnmarshaler:
		return setting.UnmarshalText([]byte(text))
	}
	if target.Kind() == reflect.Slice {
		return parseList(text, target)
	}
	return errors.New("it cannot be set from text")
}

func parseInt(text string, setting *int) error {
	n, err := strconv.Atoi(text)
	if err != nil {
		return fmt.Errorf("%s is not a whole number", excerpt.Quote(text))
	}
	*setting = n
	return nil
}

func parseBool(text string, setting *bool) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		*setting = true
	case "false", "no", "off", "0":
		*setting = false
	default:
		return fmt.Errorf("%s is not true or false", excerpt.Quote(text))
	}
	return nil
}

func parseDuration(text string, setting *time.Duration) error {
	var d units.Duration
	if err := d.UnmarshalText([]byte(text)); err != nil {
		return err
	}
	*setting = d.Duration
	return nil
}

// parseLevel also takes "warning".
func parseLevel(text string, setting *slog.Level) error {
	if setting.UnmarshalText([]byte(strings.TrimSuffix(strings.ToLower(text), "ing"))) != nil {
		return fmt.Errorf("%s is not debug, info, warn or error", excerpt.Quote(text))
	}
	return nil
}

// parseList splits at commas and spaces.
func parseList(text string, target reflect.Value) error {
	items := strings.Fields(strings.ReplaceAll(text, ",", " "))
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		if err := parseInto(item, target.Index(i)); err != nil {
			return err
		}
	}
	return nil
}
