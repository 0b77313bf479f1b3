package paging

import "slices"

// Lowest keeps the n lowest of many values, in space for twice that number.
type Lowest[T any] struct {
	n       int
	compare func(a, b T) int
	values  []T
	full    bool // the first n values are sorted, and no higher one can be among the lowest
}

// NewLowest returns an empty Lowest. N must be above 0.
func NewLowest[T any](n int, compare func(a, b T) int) *Lowest[T] {
	return &Lowest[T]{n: n, compare: compare}
}

// Wants reports whether a value may be among the lowest.
func (l *Lowest[T]) Wants(v T) bool { return !l.full || l.compare(v, l.values[l.n-1]) < 0 }

// Add offers a value.
func (l *Lowest[T]) Add(v T) {
	if l.Wants(v) {
		if l.values = append(l.values, v); len(l.values) == 2*l.n {
			l.Sorted()
		}
	}
}

// Sorted returns the lowest values so far.
func (l *Lowest[T]) Sorted() []T {
	slices.SortFunc(l.values, l.compare)
	if len(l.values) >= l.n {
		l.values, l.full = l.values[:l.n], true
	}
	return l.values
}
