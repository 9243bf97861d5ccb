// Package pattern compiles the regular expressions that users write.
package pattern

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/dlclark/regexp2/v2"
	"github.com/dlclark/regexp2/v2/syntax"
)

// dialect is PCRE's syntax with ASCII classes, and with $ as the very end of
// the text: PCRE's own $ would let "safe\n" match ^safe$.
const dialect = regexp2.RE2

// ErrGaveUp stands in for the engine's errors, which quote the text searched.
var ErrGaveUp = errors.New("ran out of time or memory (limits.pattern_milliseconds)")

// Compile returns the pattern, set to give up one search after timeout.
func Compile(expr string, timeout time.Duration) (*regexp2.Regexp, error) {
	re, err := regexp2.Compile(expr, dialect, regexp2.OptionMaxBacktrackingStackSize(1<<22))
	if err != nil {
		return nil, describe(err)
	}
	re.MatchTimeout = timeout
	return re, nil
}

// Parse returns the syntax tree of a pattern.
func Parse(expr string) (*syntax.RegexNode, error) {
	tree, err := syntax.Parse(expr, syntax.ParseOptions{RegexOptions: syntax.RegexOptions(dialect)})
	if err != nil {
		return nil, describe(err)
	}
	return tree.Root, nil
}

// describe leaves out the expression, which may spell a secret that it is
// meant to catch.
func describe(err error) error {
	cause := "it does not compile"
	if bad, ok := errors.AsType[*syntax.Error](err); ok {
		cause = string(bad.Code)
		if strings.Contains(cause, "%") {
			cause = fmt.Sprintf(cause, bad.Args...)
		}
	}
	return fmt.Errorf("not a valid regular expression: %s", cause)
}
