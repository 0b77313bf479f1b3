// Package config reads the agent's configuration from a TOML file and the environment,
// and explains every problem in it at once.
package config

import (
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Config is a checked configuration, with all defaults filled in.
type Config struct {
	Agent         Agent         `json:"agent,omitzero"`
	MQTT          MQTT          `json:"mqtt,omitzero"`
	Webhook       Webhook       `json:"webhook,omitzero"`
	Spool         Spool         `json:"spool,omitzero"`
	HTTP          HTTP          `json:"http,omitzero"`
	Commands      Commands      `json:"commands,omitzero"`
	HomeAssistant HomeAssistant `json:"home_assistant,omitzero"`
	Log           Log           `json:"log,omitzero"`
	Site
	Readers  []Reader // sorted by name
	Warnings []string // what is doubtful, but does not stop the agent
}

// Agent is the [agent] table.
type Agent struct {
	ID      string `json:"id,omitempty" doc:"The agent's name in topics and events. The default is the host name."`
	DataDir Path   `json:"data_dir" default:"/var/lib/rfid-agent" doc:"Holds the spool, and the state of presence and location."`
}

// Spool is the [spool] table.
type Spool struct {
	MaxSize      Size          `json:"max_size" default:"256MiB" doc:"For each output. Past it, the oldest events are dropped. At least 64KiB."`
	MaxAge       time.Duration `json:"max_age" default:"0s" doc:"Drop events that have waited this long; 0s is no limit."`
	SyncInterval time.Duration `json:"sync_interval" default:"1s" range:"1ms..1h" doc:"The most that a power cut can lose."`
}

// HTTP is the [http] table.
type HTTP struct {
	Listen       string        `json:"listen" default:"127.0.0.1:9630" doc:"For metrics, health and the status page; an empty string turns them off."`
	Username     string        `json:"username" default:"admin" doc:"Asked for with the password."`
	Password     string        `json:"password,omitempty" secret:"true" doc:"If set, all but /healthz asks for it."`
	PasswordFile Path          `json:"password_file,omitempty" doc:"A file that holds the password. It is read at the start."`
	Allow        readers.Level `json:"allow" default:"none" enum:"none,read,control,write,destructive" doc:"The highest level of command over HTTP. Any but none needs a password."`
	TLS          KeyPair       `json:"tls,omitzero"`
}

// Commands is the [commands] table.
type Commands struct {
	Allow readers.Level `json:"allow" default:"write" enum:"none,read,control,write,destructive" doc:"The highest level that may run."`
}

// HomeAssistant is the [home_assistant] table.
type HomeAssistant struct {
	Discovery bool   `json:"discovery" default:"false" doc:"Announce each reader as a tag scanner."`
	Prefix    string `json:"prefix" default:"homeassistant" doc:"Home Assistant's discovery prefix."`
}

// Log is the [log] table.
type Log struct {
	Level  string `json:"level" default:"info" enum:"debug,info,warn,error" doc:"Above info, the audit lines of commands are left out."`
	Format string `json:"format" default:"text" enum:"text,json" doc:"Of the lines on standard error."`
}

// Topics returns the agent's topic tree.
func (c *Config) Topics() topics.Tree { return topics.Tree{Prefix: c.MQTT.Prefix, Agent: c.Agent.ID} }

// AllowsCommands reports whether any reader allows any command.
func (c *Config) AllowsCommands() bool {
	return slices.ContainsFunc(c.Readers, func(r Reader) bool { return *r.Allow > readers.None })
}

// HasOwnTopics reports whether the profile publishes on the agent's own topics.
func (c *Config) HasOwnTopics() bool { return c.platform().OwnTopics }
