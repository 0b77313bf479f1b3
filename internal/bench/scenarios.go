//go:build linux

package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	warmUp, loadTime = 5 * time.Second, 15 * time.Second
	batchSize        = 100
)

func scaled(d time.Duration) time.Duration { return time.Duration(float64(d) * *scale) }

// A scenario is one case of the benchmark. Its file adds it with one line:
//
//	var _ = register("flood", floodRows, floodAgent, floodNodeRED)
type scenario struct {
	name string
	rows func()   // prints its lines of the table, each with row
	runs []func() // record figures; they go in this order, and backwards in every second round
}

var scenarios []scenario

func register(name string, rows func(), runs ...func()) bool {
	scenarios = append(scenarios, scenario{name, rows, runs})
	return true
}

func scenarioNames() (names []string) {
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

// choose returns the scenarios in a list with commas, or all of them for an empty list.
func choose(list string) (chosen []scenario, err error) {
	if list == "" {
		return scenarios, nil
	}
	for name := range strings.SplitSeq(list, ",") {
		i := slices.Index(scenarioNames(), name)
		if i < 0 {
			return nil, fmt.Errorf("-only: no scenario is named %q (there are %s)", name, strings.Join(scenarioNames(), ", "))
		}
		chosen = append(chosen, scenarios[i])
	}
	return chosen, nil
}

func compare(chosen []scenario) error {
	for round := range *repeat {
		for _, s := range chosen {
			runs := slices.Clone(s.runs)
			if round%2 == 1 {
				slices.Reverse(runs)
			}
			for _, run := range runs {
				run()
			}
		}
	}
	printTable(chosen)
	if lost := results.total("", " lost"); lost != 0 {
		return fmt.Errorf("%.0f reads were lost", lost)
	}
	return nil
}
