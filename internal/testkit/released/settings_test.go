//go:build promises && unix

package released

import (
	"crypto/x509/pkix"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func TestTheManualsSettingsAreAccepted(t *testing.T) {
	t.Parallel()
	holdToday(t, checkManual)
}

func TestEveryKeyAndVariableIsAccepted(t *testing.T) {
	t.Parallel()
	holdToday(t, checkKeys)
}

// checker runs srgpd check, in a directory that has the files which the samples name.
type checker struct {
	t   *testing.T
	dir string
}

func newChecker(t *testing.T) checker {
	c := checker{t: t, dir: t.TempDir()}
	authority := rpctest.NewAuthority(t)
	must(t, copyFile(authority.File, filepath.Join(c.dir, "ca.pem")))
	must(t, copyFile(authority.Issue(pkix.Name{CommonName: "gateway"}), filepath.Join(c.dir, "cert.pem")))
	rpctest.WriteFile(t, filepath.Join(c.dir, "secret"), "from-a-file-and-long-enough-for-a-key\n")
	return c
}

func (c checker) check(tr tree, settings string) error {
	rpctest.WriteFile(c.t, filepath.Join(c.dir, "srgpd.toml"), settings)
	_, err := run(c.dir, []string{"SECRET=from-a-variable"}, tr.program("srgpd"), "check", "srgpd.toml")
	return err
}

var tomlBlock = regexp.MustCompile("(?s)```toml\n(.*?)```")

// checkManual tries every block of TOML in the release's manual, and the file in its package.
func checkManual(t *testing.T, release, newer tree) []string {
	examples := map[string]string{}
	for _, page := range release.files(t, ".md") {
		for i, block := range tomlBlock.FindAllStringSubmatch(readFile(t, release.path(page)), -1) {
			// A block may be a part of a file, and a file needs an endpoint.
			examples[fmt.Sprintf("%s, block %d", page, i+1)] = "demo = true\n" + block[1]
		}
	}
	if len(examples) == 0 {
		t.Fatal("the release's manual has no settings")
	}
	examples["deploy/srgpd.toml"] = readFile(t, release.path("deploy/srgpd.toml"))

	c := newChecker(t)
	var broken []string
	for _, place := range slices.Sorted(maps.Keys(examples)) {
		if err := c.check(release, examples[place]); err != nil {
			t.Fatalf("the release refuses its own %s: %v", place, err)
		}
		if err := c.check(newer, examples[place]); err != nil {
			broken = append(broken, fmt.Sprintf("%s: %v", place, err))
		}
	}
	return broken
}

// checkKeys tries those samples in testdata/settings that the release accepts.
// Together they must set every key that it has, so a release with new keys needs a new sample.
func checkKeys(t *testing.T, release, newer tree) []string {
	samples, err := filepath.Glob("testdata/settings/*.toml")
	must(t, err)
	c := newChecker(t)
	var broken []string
	set := keySet{}
	for _, sample := range samples {
		text := readFile(t, sample)
		if err := c.check(release, text); err != nil {
			t.Logf("%s is not for this release: %v", sample, err)
			continue
		}
		if err := c.check(newer, text); err != nil {
			broken = append(broken, fmt.Sprintf("%s: %v", sample, err))
		}
		var document map[string]any
		must(t, toml.Unmarshal([]byte(text), &document))
		set.add("", document)
		broken = append(broken, c.checkVariables(release, newer, variablesOf("SRGPD_", document))...)
	}
	if missing := c.keysMissingFrom(set, release); missing != nil {
		t.Fatalf("no sample in testdata/settings sets the release's keys %q", missing)
	}
	return broken
}

// keySet has the keys that are set in each table, by the table's dotted name.
type keySet map[string][]string

func (s keySet) add(table string, value any) {
	switch value := value.(type) {
	case []any:
		for _, element := range value {
			s.add(table, element)
		}
	case map[string]any:
		for key, inner := range value {
			s[table] = append(s[table], key)
			s.add(dotted(table, key), inner)
		}
	}
}

func dotted(table, key string) string { return strings.TrimPrefix(table+"."+key, ".") }

var tomlTag = regexp.MustCompile("`toml:\"(\\w+)")

// keysMissingFrom asks the release which keys each table has. It offers every name
// in a toml tag of the release's source, and is told which of them are unknown there.
func (c checker) keysMissingFrom(set keySet, release tree) []string {
	names := map[string]bool{}
	for _, file := range release.files(c.t, ".go") {
		for _, tag := range tomlTag.FindAllStringSubmatch(readFile(c.t, release.path(file)), -1) {
			names[tag[1]] = true
		}
	}
	if len(names) == 0 || len(set) == 0 {
		c.t.Fatalf("found %d keys in the release's source, and %d tables in the samples", len(names), len(set))
	}

	var missing []string
	for table, keys := range set {
		var offer strings.Builder
		for name := range names {
			fmt.Fprintf(&offer, "%s = 1\n", dotted(table, name))
		}
		complaints := fmt.Sprint(c.check(release, offer.String()))
		if table != "" && !strings.Contains(complaints, `unknown key "`+table+".") {
			continue // it takes any name, as aliases does
		}
		for name := range names {
			unknown := strings.Contains(complaints, fmt.Sprintf("unknown key %q", dotted(table, name)))
			if !unknown && !slices.Contains(keys, name) {
				missing = append(missing, dotted(table, name))
			}
		}
	}
	return missing
}

// variablesOf spells a file's settings as variables, but for its arrays of tables, which have none.
func variablesOf(prefix string, table map[string]any) map[string]string {
	variables := map[string]string{}
	for key, value := range table {
		name := prefix + strings.ToUpper(key)
		switch value := value.(type) {
		case map[string]any:
			maps.Copy(variables, variablesOf(name+"_", value))
		case []any:
			if _, isTable := value[0].(map[string]any); !isTable {
				variables[name] = strings.Trim(fmt.Sprint(value), "[]")
			}
		default:
			variables[name] = fmt.Sprint(value)
		}
	}
	return variables
}

// checkVariables checks that the variables are accepted, and that each is read. A
// variable that is ignored is accepted too, so only a refusal of a bad value shows that.
func (c checker) checkVariables(release, newer tree, variables map[string]string) []string {
	if len(variables) == 0 {
		return nil
	}
	variables["SRGPD_ENDPOINT"] = "/a=xmlrpc+http://127.0.0.1:9001,/b=scgi://127.0.0.1:9002"
	variables["SRGPD_PROXY"] = "/c=http://127.0.0.1:9003"
	variables["SRGPD_CONFIG"] = "srgpd.toml"
	var env []string
	for name, value := range variables {
		env = append(env, name+"="+value)
	}
	rpctest.WriteFile(c.t, filepath.Join(c.dir, "srgpd.toml"), "demo = true\n")
	check := func(tr tree, changed ...string) error {
		_, err := run(c.dir, slices.Concat(env, changed), tr.program("srgpd"), "check")
		return err
	}
	must(c.t, check(release))
	if err := check(newer); err != nil {
		return []string{fmt.Sprintf("with variables for settings: %v", err)}
	}

	var broken []string
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		bad := name + "=postgres://%" // which no setting takes
		if check(release, bad) == nil {
			c.t.Fatalf("the release accepts %s", bad)
		}
		if check(newer, bad) == nil {
			broken = append(broken, name+" is no longer read")
		}
	}
	return broken
}
