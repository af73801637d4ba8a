//go:build unix

package clients

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// user is a directory outside the checkout, in which a package is installed.
type user struct {
	*testing.T
	dir string
}

func (u user) try(program string, args ...string) (string, error) {
	cmd := exec.CommandContext(u.Context(), outside.Program(u, program), args...)
	cmd.Dir = u.dir
	cmd.Env = append(os.Environ(), "npm_config_cache="+filepath.Join(u.dir, "cache"), "npm_config_update_notifier=false")
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (u user) run(program string, args ...string) string {
	u.Helper()
	output, err := u.try(program, args...)
	if err != nil {
		u.Fatalf("%s %v: %v\n%s", program, args, err, output)
	}
	return output
}

// build returns the one file that clients/build makes with an ending.
func (u user) build(language, ending string) string {
	script, _ := filepath.Abs("build")
	u.run(script, "packages", language)
	built, _ := filepath.Glob(filepath.Join(u.dir, "packages", "srgp-*"+ending))
	if len(built) != 1 {
		u.Fatalf("these were built: %v", built)
	}
	return built[0]
}

func TestThePythonPackageInstallsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	u := user{t, t.TempDir()}
	const findPython = `for p in $(type -ap python3); do "$p" -c 'import build.env, setuptools, wheel, pip' 2>/dev/null && echo "$p" && exit; done; false`
	python, err := u.try("bash", "-c", findPython)
	if err != nil {
		outside.Missing(t, "Python with build, pip, setuptools and wheel")
	}
	python = strings.TrimSpace(python)
	wheel := u.build("python", ".whl")
	u.run(python, "-m", "pip", "install", "--isolated", "--no-index", "--no-compile", "--target", "site", wheel)

	l := newLab(t, nil)
	const program = `
import importlib.metadata, importlib.resources, sys, xmlrpc.client
sys.path.insert(0, "site")
import srgp, srgp.worker
url = sys.argv[1]
print(srgp.Client(url).call("run", "a"), xmlrpc.client.ServerProxy(url, transport=srgp.Transport(url)).run("b"))
print(importlib.resources.files(srgp).joinpath("py.typed").is_file(), importlib.metadata.requires("srgp"), srgp.worker.Fault is srgp.Fault)`
	if got := u.run(python, "-I", "-S", "-c", program, l.serve(l.gateway.ServeHTTP)); got != "a b\nTrue None True\n" {
		t.Errorf("it printed %q", got)
	}
}

func TestTheJavaScriptPackageInstallsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	u := user{t, t.TempDir()}
	tsc, _ := filepath.Abs("../node_modules/.bin/tsc")
	if _, err := os.Stat(tsc); err != nil {
		outside.Missing(t, "npm's typescript (run npm ci)")
	}
	outside.Program(t, "npm")
	rpctest.WriteFile(t, filepath.Join(u.dir, "package.json"), `{"type": "module"}`)
	u.run("npm", "install", "--offline", "--no-audit", u.build("javascript", ".tgz"))

	// It is compiled as for a page, with none of Node's types.
	l := newLab(t, nil)
	rpctest.WriteFile(t, filepath.Join(u.dir, "main.ts"), `
import { type CallOptions, Client, Fault, Receiver } from "srgp";
import * as worker from "srgp/worker";
const options: CallOptions = { reference: "r" };
const client = new Client("`+l.serve(l.gateway.ServeHTTP)+`");
const answer: string = await client.call<string>("run", ["a"], options);
// @ts-expect-error A Reference is a string.
export const mistake = () => client.call("run", [], { reference: 7 });
const refusal: Response = await new Receiver("http://127.0.0.1/", "`+secret+`").fetch(new Request("http://127.0.0.1/", { method: "NOTIFY", body: "{}" }));
console.log(answer, refusal.status, worker.Fault === Fault);`)
	u.run(tsc, "--strict", "--target", "es2022", "--module", "nodenext", "--skipDefaultLibCheck", "main.ts")
	if got := u.run("node", "main.js"); got != "a 403 true\n" {
		t.Errorf("it printed %q", got)
	}
}
