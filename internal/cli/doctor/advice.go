package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// follows reports whether a reader's table has an advised line. Its on_connect may have other commands too.
func (d *doctor) follows(r config.Reader, line string) bool {
	var advice struct {
		OnConnect []struct {
			Command string
			Args    map[string]any
		} `toml:"on_connect"`
	}
	if toml.Unmarshal([]byte(line), &advice) != nil || len(advice.OnConnect) != 1 {
		return strings.Contains(describeConfig(d.Config), "readers."+r.Name+"."+line+"\n")
	}
	advised := advice.OnConnect[0]
	return slices.ContainsFunc(r.OnConnect, func(a config.Action) bool {
		for name, value := range advised.Args {
			if !includes(a.Args[name], value) {
				return false
			}
		}
		return a.Command == advised.Command
	})
}

// includes reports whether an argument is as advised, or is a list that has the advised items.
func includes(given, advised any) bool {
	items, isList := advised.([]any)
	if !isList {
		return fmt.Sprint(given) == fmt.Sprint(advised)
	}
	list, _ := given.([]any)
	return !slices.ContainsFunc(items, func(item any) bool { return !slices.Contains(list, item) })
}
