package schema

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Choose returns the name that text is, in any case.
func Choose(text string, names []string) (string, error) {
	for _, name := range names {
		if strings.EqualFold(strings.TrimSpace(text), name) {
			return name, nil
		}
	}
	if name, ok := Nearest(text, names); ok {
		return "", fmt.Errorf("must be one of %s; did you mean %q?", strings.Join(names, ", "), name)
	}
	return "", fmt.Errorf("must be one of %s", strings.Join(names, ", "))
}

// Pick returns the choice whose name text is, in any case.
func Pick[T any](text string, choices []T, nameOf func(T) string) (choice T, err error) {
	var names []string
	for _, c := range choices {
		names = append(names, nameOf(c))
	}
	name, err := Choose(text, names)
	if err != nil {
		return choice, err
	}
	return choices[slices.Index(names, name)], nil
}

// Suggest says which of names a mistyped one was meant to be, or else lists them.
func Suggest(typed string, names []string) string {
	const listable = 24
	if name, ok := Nearest(typed, names); ok {
		return fmt.Sprintf("did you mean %q?", name)
	}
	switch {
	case len(names) == 0:
		return "leave it out"
	case len(names) > listable:
		return "the nearest are " + strings.Join(closest(typed, names, 3), ", ")
	}
	return "use one of " + strings.Join(names, ", ")
}

// Nearest returns the name that typed is a slip of, if there is one.
func Nearest(typed string, names []string) (best string, found bool) {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	limit := len(typed)/4 + 2
	for _, name := range names {
		if d := distance(typed, strings.ToLower(name)); d < limit && d < len(typed) {
			best, found, limit = name, true, d
		}
	}
	return best, found
}

// closest returns the n names that share the most words with typed, and among those the most letters.
func closest(typed string, names []string, n int) []string {
	typed = strings.ToLower(typed[:min(len(typed), 64)])
	shared := func(name string) (letters int) {
		for word := range strings.SplitSeq(typed, "_") {
			if slices.Contains(strings.Split(name, "_"), word) {
				letters += len(word)
			}
		}
		return letters
	}
	return slices.SortedStableFunc(slices.Values(names), func(a, b string) int {
		return cmp.Or(shared(b)-shared(a), distance(typed, a)-distance(typed, b))
	})[:n]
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
