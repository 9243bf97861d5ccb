package names

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxNameLength = 128
	joiners       = " ._@+-"
)

// Check says what is wrong with a name for an agent, an operator or a server.
// Its error completes a sentence.
func Check(name string) error {
	isForeign := func(r rune) bool {
		return IsInvisible(r) || !unicode.In(r, unicode.L, unicode.N, unicode.M) && !strings.ContainsRune(joiners, r)
	}
	if name == "" || utf8.RuneCountInString(name) > maxNameLength || strings.Trim(name, joiners) != name || strings.ContainsFunc(name, isForeign) {
		return errors.New("must be 1 to 128 letters and digits, with . _ @ + - or spaces only between them")
	}
	return nil
}
