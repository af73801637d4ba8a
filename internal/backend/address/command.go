package address

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// splitCommand splits at spaces, except within quotes. Nothing else is special,
// not even a backslash, so that a Windows path is written as it is.
func splitCommand(text string) (words []string, _ error) {
	var word strings.Builder
	var quote rune
	begun := false
	for _, r := range text + " " {
		switch {
		case quote != 0 && r == quote:
			quote = 0
		case quote == 0 && (r == '"' || r == '\''):
			quote = r
			begun = true
		case quote == 0 && strings.ContainsRune("|<>;&`$", r):
			return nil, fmt.Errorf("is run without a shell, so %c would be passed on as it is: "+
				"put it in quotes, or write a script", r)
		case quote != 0 || !unicode.IsSpace(r):
			word.WriteRune(r)
			begun = true
		case begun:
			words = append(words, word.String())
			begun = false
			word.Reset()
		}
	}
	if quote != 0 || len(words) == 0 || words[0] == "" {
		return nil, errors.New("needs a command, with its quotes closed, as in exec:python3 worker.py")
	}
	return words, nil
}
