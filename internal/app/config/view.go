package config

import (
	"slices"
	"strconv"
	"time"

	"github.com/srgpd/srgpd/internal/watch/view"
)

// View is one [[endpoint.view]] table.
type View struct {
	Name    string        `toml:"name"`
	Method  string        `toml:"method"`
	Params  []any         `toml:"params"`
	Every   time.Duration `toml:"every"`
	ID      []string      `toml:"id"`
	Ignore  []string      `toml:"ignore"`
	Missing []int         `toml:"missing"`

	// Template is made from Name, Method and Params.
	Template *view.Template
}

func (v *View) setDefaults() { *v = View{Every: 2 * time.Second} }

func (l *loader) checkViews(table string, e *Endpoint) {
	for i := range e.Views {
		key := table + ".view." + strconv.Itoa(i)
		v := &e.Views[i]
		var err error
		if len(v.ID) == 0 {
			v.ID = nil
		}
		secret := func(setting string) string { return l.secret(key+".params", setting) }
		v.Template, err = view.NewTemplate(v.Name, v.Method, v.Params, secret)
		sameName := func(other View) bool { return other.Template != nil && other.Template.Name == v.Template.Name }
		switch {
		case err != nil:
			l.problem(key, "%v", err)
		case v.Method == "":
			l.problem(key, "the view %s needs a method", v.Name)
		case slices.ContainsFunc(e.Views[:i], sameName):
			l.problem(key+".name", "two views of %s have the name %s", e.Path, v.Template.Name)
		case v.Every < 10*time.Millisecond:
			l.problem(key+".every", "every must be at least 10ms")
		case e.Backend == "" || e.Credentials.PassThrough:
			l.problem(key, "a view is shared by all who watch it, "+
				"so its endpoint needs a backend, and credentials of its own in place of pass_through")
		}
	}
}
