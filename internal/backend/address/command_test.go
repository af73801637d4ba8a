package address

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestCommands(t *testing.T) {
	for text, want := range map[string]string{
		`  python3   -u worker.py `:          `["python3" "-u" "worker.py"]`,
		`"C:\Program Files\w.exe" --n='a b'`: `["C:\\Program Files\\w.exe" "--n=a b"]`,
		`sh -c 'a | "b"' ''`:                 `["sh" "-c" "a | \"b\"" ""]`,
		`worker > log`:                       "without a shell, so >",
		`worker 'a`:                          "quotes closed",
		``:                                   "needs a command",
	} {
		if words, err := splitCommand(text); !strings.Contains(fmt.Sprintf("%q %v", words, err), want) {
			t.Errorf("%s: %q, %v", text, words, err)
		}
	}
}

func FuzzCommand(f *testing.F) {
	f.Add(`a "b c" d''e`)
	f.Fuzz(func(t *testing.T, text string) {
		if words, err := splitCommand(text); err == nil && !strings.Contains(strings.Join(words, ""), "'") {
			if again, err := splitCommand("'" + strings.Join(words, "' '") + "'"); !slices.Equal(words, again) {
				t.Errorf("%q came back as %q, %v", words, again, err)
			}
		}
	})
}
