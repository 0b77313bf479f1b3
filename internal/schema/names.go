package schema

import (
	"fmt"
	"strings"
)

// Choose returns the name that text is, in any case.
func Choose(text string, names []string) (string, error) {
	for _, name := range names {
		if strings.EqualFold(strings.TrimSpace(text), name) {
			return name, nil
		}
	}
	if name, ok := nearest(text, names); ok {
		return "", fmt.Errorf("must be one of %s; did you mean %q?", strings.Join(names, ", "), name)
	}
	return "", fmt.Errorf("must be one of %s", strings.Join(names, ", "))
}

// Suggest says which of names a mistyped one was meant to be, or else lists them.
func Suggest(typed string, names []string) string {
	const listable = 24
	if name, ok := nearest(typed, names); ok {
		return fmt.Sprintf("did you mean %q?", name)
	}
	switch {
	case len(names) == 0:
		return "leave it out"
	case len(names) > listable:
		return "see the reference for the known ones"
	}
	return "use one of " + strings.Join(names, ", ")
}

func nearest(typed string, names []string) (best string, found bool) {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	limit := len(typed)/4 + 2
	for _, name := range names {
		if d := distance(typed, strings.ToLower(name)); d < limit && d < len(typed) {
			best, found, limit = name, true, d
		}
	}
	return best, found
}

// distance counts the insertions, deletions and substitutions that turn a into b.
func distance(a, b string) int {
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
	return row[len(b)]
}
