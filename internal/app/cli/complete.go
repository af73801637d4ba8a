package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// Each script passes the words so far to "srgp __complete", and falls back on
// files. bash splits words at colons, so its script splits the line itself.
var completionScripts = map[string]string{
	"bash": `_srgp() {
  local line=${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *' ' ]] && words+=('')
  local IFS=$'\n'
  COMPREPLY=($("${words[0]}" __complete "${words[@]:1}" 2>/dev/null))
}
complete -o default -F _srgp srgp
`,
	"zsh": `#compdef srgp
_srgp() {
  local -a found=(${(f)"$(${words[1]} __complete "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if (($#found)); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _srgp ]]; then _srgp "$@"; else compdef _srgp srgp; fi
`,
	"fish": `function __srgp_complete
  set -l words (commandline -opc)
  set -l last (commandline -ct)
  set -l found (srgp __complete $words[2..] "$last" 2>/dev/null)
  if set -q found[1]; printf '%s\n' $found; else; __fish_complete_path "$last"; end
end
complete -c srgp -f -a '(__srgp_complete)'
`,
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"The shell: ${enum}."`
}

func (c completionCommand) Run(t *Terminal) error {
	_, err := io.WriteString(t.Out, completionScripts[c.Shell])
	return err
}

type completeCommand struct {
	Words []string `arg:"" optional:""`
}

// Run prints what the last word could become.
func (c completeCommand) Run(ctx context.Context, t *Terminal, parsed *kong.Context) error {
	if len(c.Words) == 0 {
		return nil
	}
	last := c.Words[len(c.Words)-1]
	for _, candidate := range candidates(ctx, t, parsed.Model.Node, c.Words[:len(c.Words)-1], last) {
		// A server chose the methods' names, and a shell would take them as typed.
		if strings.HasPrefix(candidate, last) && shellWord.MatchString(candidate) {
			fmt.Fprintln(t.Out, candidate)
		}
	}
	return nil
}

func candidates(ctx context.Context, t *Terminal, root *kong.Node, before []string, last string) (found []string) {
	command := root
	for _, child := range root.Children {
		if len(before) == 0 && !child.Hidden {
			found = append(found, child.Name)
		} else if len(before) > 0 && child.Name == before[0] {
			command = child
		}
	}
	flags := slices.Concat(command.AllFlags(true)...)
	positional, values, open := readWords(flags, before[min(len(before), 1):])
	switch {
	case open != nil:
		return open.EnumSlice()
	case strings.HasPrefix(last, "-"):
		for _, flag := range flags {
			found = append(found, "--"+flag.Name)
		}
	case len(positional) >= len(command.Positional):
	case command.Positional[len(positional)].Name == "method":
		return methodsOf(ctx, t, positional[0], values)
	default:
		return command.Positional[len(positional)].EnumSlice()
	}
	return found
}

// readWords sorts a command's words. open is the flag that still needs its value, if any.
func readWords(flags []*kong.Flag, words []string) (positional []string, values map[string]string, open *kong.Flag) {
	values = map[string]string{}
	for _, word := range words {
		name, value, joined := strings.Cut(word, "=")
		i := slices.IndexFunc(flags, func(f *kong.Flag) bool { return name == "--"+f.Name || name == "-"+string(f.Short) })
		switch {
		case open != nil:
			values[open.Name] = word
			open = nil
		case i < 0:
			positional = append(positional, strings.Trim(word, `'"`))
		case joined:
			values[flags[i].Name] = value
		case !flags[i].IsBool():
			open = flags[i]
		}
	}
	return positional, values, open
}

func methodsOf(ctx context.Context, t *Terminal, url string, flags map[string]string) (names []string) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	c := connection{URL: url, Key: flags["key"], CA: flags["ca"], Cert: flags["cert"], CertKey: flags["cert-key"]}
	if c.Key == "" {
		c.Key = os.Getenv("SRGP_KEY")
	}
	description, _ := c.describe(ctx, t) // a completion has nowhere to complain
	for _, method := range description.Methods {
		names = append(names, method.Name)
	}
	return names
}
