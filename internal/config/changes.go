package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// NeedRestart names the keys that differ in next, and that a running agent cannot take up.
func (c *Config) NeedRestart(next *Config) []string {
	then := *next
	then.Commands, then.Site = c.Commands, c.Site
	return differing("", *c, then)
}

// Changes describes what differs in next, and what a running agent does take up. It gives no value, since one may be secret.
func (c *Config) Changes(next *Config) (changes []string) {
	for _, r := range c.Readers {
		if next.reader(r.Name) == nil {
			changes = append(changes, fmt.Sprintf("reader %s was removed", r.Name))
		}
	}
	for _, r := range next.Readers {
		switch before := c.reader(r.Name); {
		case before == nil:
			changes = append(changes, fmt.Sprintf("reader %s was added", r.Name))
		case !before.SameButForAllow(r):
			keys := slices.Concat(differing("", *before, r), differing("", before.Bus, r.Bus))
			if before.Protocol == r.Protocol {
				keys = append(keys, differing("", before.Options, r.Options)...)
			}
			changes = append(changes, fmt.Sprintf("reader %s connects again, with a change to %s", r.Name, strings.Join(keys, ", ")))
		case *before.Allow != *r.Allow:
			changes = append(changes, fmt.Sprintf("reader %s now allows %s", r.Name, r.Allow))
		}
	}
	for _, key := range differing("", c.Site, next.Site) {
		changes = append(changes, key+" changed")
	}
	return changes
}

// SameButForAllow reports whether a running reader can go on as other.
func (r Reader) SameButForAllow(other Reader) bool {
	r.Allow = other.Allow
	return reflect.DeepEqual(r, other)
}

// differing names the keys in which two tables of one type differ.
func differing(path string, tableA, tableB any) (keys []string) {
	a, b := reflect.Indirect(reflect.ValueOf(tableA)), reflect.Indirect(reflect.ValueOf(tableB))
	for _, f := range schema.Fields(a.Type()) {
		valueA, valueB := f.Of(a).Interface(), f.Of(b).Interface()
		if f.Kind() == schema.Object && f.Of(a).Kind() == reflect.Struct {
			keys = append(keys, differing(path+f.Name+".", valueA, valueB)...)
		} else if !reflect.DeepEqual(valueA, valueB) {
			keys = append(keys, path+f.Name)
		}
	}
	return keys
}
