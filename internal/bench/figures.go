//go:build linux

package main

import (
	"fmt"
	"log"
	"math"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// figures has a value from each round, under names such as "flood agent reads/s".
type figures map[string][]float64

var results = figures{}

func (f figures) add(name string, value float64) {
	log.Printf("%-36s %s", name, format(value))
	f[name] = append(f[name], value)
}

// median is NaN for what was not measured.
func (f figures) median(name string) float64 { return median(f[name]) }

// total adds up all rounds of the figures whose names contain part and end in suffix.
func (f figures) total(part, suffix string) (sum float64) {
	for name, values := range f {
		if strings.Contains(name, part) && strings.HasSuffix(name, suffix) {
			for _, value := range values {
				sum += value
			}
		}
	}
	return sum
}

func median(values []float64) float64 { return quantile(slices.Sorted(slices.Values(values)), 0.5) }

func quantile(sorted []float64, q float64) float64 {
	if len(sorted) == 0 {
		return math.NaN()
	}
	rank := q * float64(len(sorted)-1)
	low, high := sorted[int(rank)], sorted[int(math.Ceil(rank))]
	return low + (high-low)*(rank-math.Floor(rank))
}

var english = message.NewPrinter(language.English)

// format gives whole numbers in full, and others to three digits.
func format(value float64) string {
	switch {
	case math.IsNaN(value):
		return "?"
	case value >= 100 || value == math.Trunc(value):
		return english.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
