//go:build promises && unix

package released

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestCommandsAndFlagsAreAccepted(t *testing.T) {
	t.Parallel()
	holdToday(t, checkFlags)
}

// The parts of a command's help.
var (
	helpCommand  = regexp.MustCompile(`(?m)^  ([a-z][\w-]*)  `)
	helpArgument = regexp.MustCompile(`(?m)^  \[?<[\w-]+>`)
	helpFlag     = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(=\S+)?`)
	helpVariable = regexp.MustCompile(`\$SRGP\w+`)

	numberPlaceholder = regexp.MustCompile(`^=(N|-?\d+)$`)
)

// checkFlags gives the newer programs every command, argument and flag in the
// release's help. Each line has --help too, so it is parsed and nothing runs.
func checkFlags(t *testing.T, release, newer tree) []string {
	var broken []string
	for _, program := range []string{"srgpd", "srgp"} {
		broken = append(broken, checkCommand(t, release.program(program), newer.program(program), nil)...)
	}
	return broken
}

// checkCommand also checks the commands below the one that words name.
func checkCommand(t *testing.T, released, newer string, words []string) []string {
	askForHelp := withWord(words, "--help")
	help := mustRun(t, "", released, askForHelp...)
	newerHelp, err := run("", nil, newer, askForHelp...)
	if err != nil {
		return []string{err.Error()}
	}

	var broken []string
	everything := slices.Concat(askForHelp, everyWord(t, help))
	mustRun(t, "", released, everything...)
	if _, err := run("", nil, newer, everything...); err != nil {
		broken = append(broken, err.Error())
	}
	for _, variable := range helpVariable.FindAllString(help, -1) {
		if !slices.Contains(helpVariable.FindAllString(newerHelp, -1), variable) {
			broken = append(broken, fmt.Sprintf("the command %q no longer reads %s", words, variable))
		}
	}

	_, list, _ := strings.Cut(help, "\nCommands:\n")
	commands := helpCommand.FindAllStringSubmatch(list, -1)
	if words == nil && commands == nil {
		t.Fatalf("found no command in:\n%s", help)
	}
	for _, m := range commands {
		broken = append(broken, checkCommand(t, released, newer, withWord(words, m[1]))...)
	}
	return broken
}

// everyWord returns all the arguments in a command's help, and each spelling of each flag, with a value.
func everyWord(t *testing.T, help string) []string {
	words := slices.Repeat([]string{"x"}, len(helpArgument.FindAllString(help, -1)))
	flags := helpFlag.FindAllStringSubmatch(help, -1)
	if flags == nil {
		t.Fatalf("found no flag in:\n%s", help)
	}
	for _, m := range flags {
		placeholder := m[3]
		for _, name := range strings.Fields(m[1] + " " + m[2]) {
			words = append(words, name)
			if numberPlaceholder.MatchString(placeholder) {
				words = append(words, "1")
			} else if placeholder != "" {
				words = append(words, "1s") // which is both text and a duration
			}
		}
	}
	return words
}

func withWord(line []string, word string) []string { return append(slices.Clone(line), word) }
