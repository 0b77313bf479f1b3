package platform

import (
	"fmt"
	"strings"
)

// A Rule is what a platform asks of one config key.
type Rule struct {
	Kind  Kind
	Key   string // such as "mqtt.batch"
	Value string // written as in an environment variable
	Why   string // follows "since" in the error
}

// Kind is what a Rule does.
type Kind int

// The kinds of rule.
const (
	Default Kind = iota // the key has Value if the user leaves it out
	Only                // the same, and any other value is an error
	AtMost              // a number above Value is an error, and so is 0, which stands for no limit
	Unused              // it is an error to give the key
	Needed              // it is an error to leave the key out; Value is an example
	Wrong               // the key is at fault, and Why is the whole message
)

// Refuse returns a rule of the kind Wrong.
func Refuse(key, format string, args ...any) Rule {
	return Rule{Kind: Wrong, Key: key, Why: fmt.Sprintf(format, args...)}
}

// RequireTLS asks for an encrypted URL like the example.
func (s Settings) RequireTLS(service, example string) []Rule {
	rules := []Rule{{Kind: Needed, Key: "mqtt.url", Value: example}}
	if !s.Encrypted() && !s.Tunnelled() {
		rules = append(rules, Refuse("mqtt.url", "must be encrypted, such as %q, since %s takes only TLS", example, service))
	}
	return rules
}

// RequireCertificate asks for a client certificate, unless a password stands in for it.
func (s Settings) RequireCertificate(service string) []Rule {
	if _, inURL := s.URL.User.Password(); s.HasCertificate || s.Password != "" || inURL || !s.Encrypted() {
		return nil
	}
	return []Rule{Refuse("mqtt.tls.cert_file", "is required, with key_file, since %s knows a client by its certificate", service)}
}

// LimitTopicLevels refuses a prefix that makes the deepest topic, a command's, deeper than the service allows.
func (s Settings) LimitTopicLevels(service string, most int) []Rule {
	levels := func(topic string) int { return strings.Count(topic, "/") + 1 }
	deepest := levels(s.Tree.Command("reader", "name"))
	if deepest <= most {
		return nil
	}
	added := deepest - levels(s.Tree.Prefix)
	return []Rule{Refuse("mqtt.prefix", "may have at most %d levels, since %s allows %d in a topic, and a command's topic adds %d",
		most-added, service, most, added)}
}

// WithoutOwnTopics refuses the keys that have a meaning only on the agent's own topics.
func WithoutOwnTopics(service string) []Rule {
	why := service + " takes only its own topics"
	return []Rule{
		{Kind: Unused, Key: "mqtt.prefix", Why: why},
		{Kind: Only, Key: "mqtt.catalog", Value: "false", Why: why},
		{Kind: Only, Key: "mqtt.metrics_interval", Value: "0s", Why: why},
		{Kind: Only, Key: "home_assistant.discovery", Value: "false", Why: why},
		{Kind: Only, Key: "mqtt.retain", Value: "false", Why: service + " retains no messages"},
	}
}
