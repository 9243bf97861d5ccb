package names

import (
	"slices"
	"strings"
)

// Nearest returns the known name that word is most likely a slip for.
func Nearest(word string, known []string) string {
	word = Fold(word)
	return slices.MinFunc(slices.Sorted(slices.Values(known)), func(a, b string) int {
		return remoteness(word, Fold(a)) - remoteness(word, Fold(b))
	})
}

// remoteness is the edit distance, but at most 2 where one word starts the
// other: "timeout" is near "timeout_seconds".
func remoteness(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	if strings.HasPrefix(a, b) || strings.HasPrefix(b, a) {
		return min(row[len(b)], 2)
	}
	return row[len(b)]
}
