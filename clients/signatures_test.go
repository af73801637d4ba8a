package clients

import (
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/internal/testkit/outside"
)

func TestThePythonWorkerDescribesItsFunctions(t *testing.T) {
	t.Parallel()
	cmd := exec.CommandContext(t.Context(), outside.Program(t, "python3"), "-B", "testdata/signatures.py")
	cmd.Env = append(os.Environ(), "PYTHONPATH=python")
	output, err := cmd.CombinedOutput()
	var functions [][]service.Signature
	if err != nil || json.Unmarshal(output, &functions) != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	var spelt []string
	for _, signature := range slices.Concat(functions...) {
		spelt = append(spelt, signature.String())
	}
	const want = "(order: map, rush: boolean) → nil; (order: map) → nil; (between: any, parts: string...) → any; (thing: any) → any"
	if got := strings.Join(spelt, "; "); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
	const wantTree = `{"type":"map","members":[{"name":"due","type":"date","nullable":true},` +
		`{"name":"files","optional":true,"type":"map","items":{"type":"binary"}},{"name":"parts","type":"array","items":{"type":"any"}}]}`
	if tree, _ := json.Marshal(functions[0][0].Params[0].Tree); string(tree) != wantTree {
		t.Errorf("got  %s\nwant %s", tree, wantTree)
	}
}
