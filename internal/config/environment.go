package config

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
)

const (
	envPrefix    = "RFID_AGENT_"
	envSeparator = "__" // between the levels of a key
)

// notOurs matches the variables that Kubernetes sets for a service whose name starts with rfid-agent,
// and those of this project's tests.
var notOurs = regexp.MustCompile(`^\w+(_SERVICE_HOST|_SERVICE_PORT\w*|_PORT_\d+_(TCP|UDP|SCTP)\w*)=|^\w+_PORT=(tcp|udp|sctp)://|` +
	`^RFID_AGENT_(CI|TESTDATA)=`)

// envKeys turns RFID_AGENT_READERS__DOCK_1__BAUD into its keys, spelt as in the file where the
// file has them ("Dock-1"). A variable with no table in its name is not a config key.
func envKeys(name string, table map[string]any) []string {
	keys := strings.Split(strings.ToLower(strings.TrimPrefix(name, envPrefix)), envSeparator)
	if len(keys) < 2 {
		return nil
	}
	for i, key := range keys {
		for spelling := range table {
			if _, exact := table[key]; !exact && strings.EqualFold(strings.ReplaceAll(spelling, "-", "_"), key) {
				keys[i] = spelling
			}
		}
		table, _ = table[keys[i]].(map[string]any)
	}
	return keys
}

// ignoredVariables warns of each variable that seems meant for the agent, and sets nothing.
// They are not errors, because a config that ran with them must go on running.
func ignoredVariables(environ []string, protocols []*readers.Protocol) (warnings []string) {
	for _, variable := range slices.Sorted(slices.Values(environ)) {
		name, _, _ := strings.Cut(variable, "=")
		isKey := strings.HasPrefix(name, envPrefix) && envKeys(name, nil) != nil
		if isKey || notOurs.MatchString(variable) || !strings.HasPrefix(bare(name), bare(envPrefix)) {
			continue
		}
		fix := "the levels of a key are joined by two underscores, as in RFID_AGENT_MQTT__URL"
		if meant, ok := meantVariable(name, protocols); ok {
			fix = "did you mean " + meant + "?"
		}
		warnings = append(warnings, fmt.Sprintf("%s: is ignored, since it names no key; %s", strings.TrimSpace(name), fix))
	}
	return warnings
}

// meantVariable returns the right spelling of a variable's name.
func meantVariable(name string, protocols []*readers.Protocol) (string, bool) {
	words := strings.FieldsFunc(strings.ToUpper(name), isPunctuation)
	if start := slices.Index(words, "READERS"); start >= 0 {
		return meantReaderVariable(words[start+1:], protocols)
	}
	typed, byBareName := strings.TrimPrefix(bare(name), bare(envPrefix)), map[string]string{}
	var bareNames []string
	for _, key := range variableKeys(reflect.TypeFor[Config]()) {
		if bare(key) == "AGENT"+typed { // RFID_AGENT_ID
			return envPrefix + key, true
		}
		byBareName[bare(key)], bareNames = envPrefix+key, append(bareNames, bare(key))
	}
	nearest, ok := schema.Nearest(typed, bareNames)
	return byBareName[nearest], ok
}

// meantReaderVariable takes the words after READERS: a reader's name, and then one of its keys.
func meantReaderVariable(words []string, protocols []*readers.Protocol) (string, bool) {
	keys := slices.Concat(variableKeys(reflect.TypeFor[Reader]()), variableKeys(reflect.TypeFor[Bus]()))
	for _, p := range protocols {
		keys = append(keys, variableKeys(reflect.TypeOf(p.Options()).Elem())...)
	}
	for split := 1; split < len(words); split++ {
		typed := strings.Join(words[split:], "")
		if i := slices.IndexFunc(keys, func(key string) bool { return bare(key) == typed }); i >= 0 {
			return envPrefix + strings.Join([]string{"READERS", strings.Join(words[:split], "_"), keys[i]}, envSeparator), true
		}
	}
	return "", false
}

// variableKeys lists a table's keys as they stand in a variable's name, such as TLS__CA_FILE.
func variableKeys(table reflect.Type) (keys []string) {
	for _, f := range schema.Fields(table) {
		name := strings.ToUpper(f.Name)
		if f.Kind() != schema.Object {
			keys = append(keys, name)
			continue
		}
		for _, inner := range variableKeys(f.Type) {
			keys = append(keys, name+envSeparator+inner)
		}
	}
	return keys
}

// bare returns a name's letters and digits, in upper case.
func bare(name string) string {
	return strings.Join(strings.FieldsFunc(strings.ToUpper(name), isPunctuation), "")
}

func isPunctuation(r rune) bool { return (r < 'A' || r > 'Z') && (r < '0' || r > '9') }
