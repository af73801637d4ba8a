package cli

import (
	"cmp"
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
	before := c.Words[:len(c.Words)-1]
	last := c.Words[len(c.Words)-1]
	for _, candidate := range candidates(ctx, t, parsed.Model.Node, before, last) {
		// A server chose the methods' names, and a shell would take them as typed.
		if strings.HasPrefix(candidate, last) && shellWord.MatchString(candidate) {
			fmt.Fprintln(t.Out, candidate)
		}
	}
	return nil
}

// candidates returns the words that could stand in place of the last one.
func candidates(ctx context.Context, t *Terminal, root *kong.Node, before []string, last string) []string {
	if len(before) == 0 {
		if strings.HasPrefix(last, "-") {
			return flagNames(flagsOf(root))
		}
		return commandNames(root)
	}
	command := root
	if i := slices.IndexFunc(root.Children, func(child *kong.Node) bool { return child.Name == before[0] }); i >= 0 {
		command = root.Children[i]
	}
	flags := flagsOf(command)
	line := readWords(flags, before[1:])
	switch {
	case line.needsValue != nil:
		return line.needsValue.EnumSlice()
	case strings.HasPrefix(last, "-"):
		return flagNames(flags)
	case len(line.arguments) >= len(command.Positional):
		return nil
	}
	next := command.Positional[len(line.arguments)]
	if next.Name == "method" {
		return methodsOf(ctx, t, line.arguments[0], line.flags)
	}
	return next.EnumSlice()
}

func commandNames(root *kong.Node) []string {
	var names []string
	for _, command := range root.Children {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

func flagsOf(command *kong.Node) []*kong.Flag { return slices.Concat(command.AllFlags(true)...) }

func flagNames(flags []*kong.Flag) []string {
	var names []string
	for _, flag := range flags {
		names = append(names, "--"+flag.Name)
	}
	return names
}

// partialLine is what has been typed of a command so far.
type partialLine struct {
	arguments []string
	// flags has the values, by the flags' long names.
	flags map[string]string
	// needsValue is the flag at the end of the line, if its value is still to come.
	needsValue *kong.Flag
}

func readWords(flags []*kong.Flag, words []string) partialLine {
	line := partialLine{flags: map[string]string{}}
	for _, word := range words {
		name, value, hasValue := strings.Cut(word, "=")
		i := slices.IndexFunc(flags, func(f *kong.Flag) bool { return name == "--"+f.Name || name == "-"+string(f.Short) })
		switch {
		case line.needsValue != nil:
			line.flags[line.needsValue.Name] = word
			line.needsValue = nil
		case i < 0:
			line.arguments = append(line.arguments, strings.Trim(word, `'"`))
		case hasValue:
			line.flags[flags[i].Name] = value
		case !flags[i].IsBool():
			line.needsValue = flags[i]
		}
	}
	return line
}

func methodsOf(ctx context.Context, t *Terminal, url string, flags map[string]string) []string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	c := connection{
		URL:     url,
		Key:     cmp.Or(flags["key"], os.Getenv("SRGP_KEY")),
		CA:      flags["ca"],
		Cert:    flags["cert"],
		CertKey: flags["cert-key"],
	}
	description, _ := c.describe(ctx, t) // a completion has nowhere to complain
	var names []string
	for _, method := range description.Methods {
		names = append(names, method.Name)
	}
	return names
}
