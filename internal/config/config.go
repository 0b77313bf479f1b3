// Package config reads the agent's configuration from a TOML file and the environment,
// and explains every problem in it at once.
package config

import (
	"cmp"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link"
	"github.com/rfid-agent/rfid-agent/internal/output/uplink"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Config is a checked configuration, with all defaults filled in.
type Config struct {
	Agent         Agent         `json:"agent,omitzero"`
	MQTT          MQTT          `json:"mqtt,omitzero"`
	Spool         Spool         `json:"spool,omitzero"`
	HTTP          HTTP          `json:"http,omitzero"`
	Commands      Commands      `json:"commands,omitzero"`
	HomeAssistant HomeAssistant `json:"home_assistant,omitzero"`
	Log           Log           `json:"log,omitzero"`
	Readers       []Reader      // sorted by name
}

// Agent is the [agent] table.
type Agent struct {
	ID      string `json:"id,omitempty" doc:"The agent's name in topics and events. The default is the host name."`
	DataDir Path   `json:"data_dir" default:"/var/lib/rfid-agent" doc:"Holds the spool."`
}

// MQTT is the [mqtt] table.
type MQTT struct {
	URL          string        `json:"url" default:"mqtt://127.0.0.1:1883" doc:"mqtt, mqtts, ws or wss; tcp, ssl and tls are accepted too."`
	Prefix       string        `json:"prefix" default:"rfid" doc:"The first levels of every topic."`
	Version      string        `json:"version" default:"auto" enum:"auto,5,3.1.1" doc:"auto tries 5 first."`
	ClientID     string        `json:"client_id,omitempty" doc:"The default is rfid-agent- and the agent's id."`
	Username     string        `json:"username,omitempty"`
	Password     string        `json:"password,omitempty" secret:"true"`
	PasswordFile Path          `json:"password_file,omitempty" doc:"Read again at each connect."`
	KeepAlive    time.Duration `json:"keep_alive" default:"15s" range:"1s..18h" doc:"A silent link is noticed within twice this."`
	QoS          uint8         `json:"qos" default:"1" range:"0..1" doc:"Of events. With 0 the broker does not confirm them, and they can be lost."`
	Retain       bool          `json:"retain" default:"true" doc:"Retain status and catalogue. Events are never retained."`
	Batch        int           `json:"batch" default:"1" range:"1..10000" doc:"Above 1, every event payload is a JSON array of up to this many."`
	BatchWait    time.Duration `json:"batch_wait" default:"50ms" range:"0s..1m" doc:"How long an event waits for its batch to fill."`
	MaxRate      int           `json:"max_rate" default:"0" range:"0..1000000" doc:"Publishes a second; 0 is no limit."`
	MaxPayload   Size          `json:"max_payload,omitempty" doc:"The largest payload to send, if the broker does not say."`
	TLS          ClientTLS     `json:"tls,omitzero"`
}

// KeyPair is a certificate and its private key, as PEM files.
type KeyPair struct {
	CertFile Path `json:"cert_file,omitempty" doc:"Our certificate, in PEM."`
	KeyFile  Path `json:"key_file,omitempty" doc:"Its private key."`
}

// ClientTLS is the [mqtt.tls] table.
type ClientTLS struct {
	CAFile Path `json:"ca_file,omitempty" doc:"The authorities to trust in place of the system's."`
	KeyPair
	ServerName string   `json:"server_name,omitempty" doc:"The name in the broker's certificate, if it is not the URL's."`
	ALPN       []string `json:"alpn,omitempty"`
}

// Spool is the [spool] table.
type Spool struct {
	MaxSize      Size          `json:"max_size" default:"256MiB" doc:"Past it, the oldest events are dropped. At least 64KiB."`
	MaxAge       time.Duration `json:"max_age" default:"0s" doc:"Drop events that have waited this long; 0s is no limit."`
	SyncInterval time.Duration `json:"sync_interval" default:"1s" range:"1ms..1h" doc:"The most that a power cut can lose."`
}

// HTTP is the [http] table.
type HTTP struct {
	Listen       string  `json:"listen" default:"127.0.0.1:9630" doc:"For metrics, health and the status page; an empty string turns them off."`
	Username     string  `json:"username" default:"admin"`
	Password     string  `json:"password,omitempty" secret:"true" doc:"If set, all but /healthz asks for it."`
	PasswordFile Path    `json:"password_file,omitempty"`
	TLS          KeyPair `json:"tls,omitzero"`
}

// Commands is the [commands] table.
type Commands struct {
	Allow readers.Level `json:"allow" default:"write" enum:"none,read,control,write,destructive" doc:"The highest level that may run."`
}

// HomeAssistant is the [home_assistant] table.
type HomeAssistant struct {
	Discovery bool   `json:"discovery" default:"false" doc:"Announce each reader as a tag scanner."`
	Prefix    string `json:"prefix" default:"homeassistant"`
}

// Log is the [log] table.
type Log struct {
	Level  string `json:"level" default:"info" enum:"debug,info,warn,error" doc:"Above info, the audit lines of commands are left out."`
	Format string `json:"format" default:"text" enum:"text,json"`
}

// Reader is one [readers.NAME] table. Its pointers are nil only until the defaults are filled in.
type Reader struct {
	Name     string
	Protocol *readers.Protocol
	Options  any // the protocol's own keys
	Bus      Bus

	ProtocolName string            `json:"protocol" doc:"rfe, bluebox, idblue or baracoda."`
	Address      link.Address      `json:"address" doc:"A serial device or tcp://host:port; for bluebox can://can0, slcan:///dev/ttyACM0 or slcan+tcp://host:port."`
	Baud         int               `json:"baud,omitempty" range:"300..4000000" doc:"The default is the protocol's usual speed."`
	Inventory    bool              `json:"inventory" default:"true" doc:"false leaves scanning to the button, the trigger or a command."`
	Allow        *readers.Level    `json:"allow" enum:"none,read,control,write,destructive" doc:"Overrides commands.allow."`
	Dedupe       *time.Duration    `json:"dedupe" range:"0s..24h" doc:"Fold repeats within this; 0s publishes every read. The default is 1s, and 0s for handhelds."`
	DepartAfter  *time.Duration    `json:"depart_after" range:"0s..24h" doc:"The silence after which a tag has left; 0s turns presence off. The default is 5s, and 0s for handhelds."`
	MaxTags      int               `json:"max_tags" default:"100000" range:"1..10000000" doc:"Tags tracked for dedupe and presence."`
	Include      []epc.Pattern     `json:"include,omitempty" doc:"Publish only tags that match a hex prefix or EPC pattern."`
	Exclude      []epc.Pattern     `json:"exclude,omitempty" doc:"Leave out tags that match."`
	Antennas     map[uint8]string  `json:"antennas,omitempty" doc:"Zone names by antenna number."`
	Labels       map[string]string `json:"labels,omitempty" doc:"Added to every event."`
	Timezone     Zone              `json:"timezone" default:"UTC" doc:"Of the reader's clock, such as Europe/Berlin."`
	SyncClock    bool              `json:"sync_clock" default:"true" doc:"Keep the reader's clock set."`
}

// Bus is the further keys of a reader on a CAN bus.
type Bus struct {
	Node    uint8 `json:"node" default:"235" range:"0..253" doc:"The reader's J1939 address."`
	Source  uint8 `json:"source" default:"20" range:"0..253" doc:"The address that the agent claims."`
	Bitrate int   `json:"bitrate" default:"250000" range:"250000..500000" doc:"250000 or 500000, for an SLCAN adapter."`
}

// Topics returns the agent's topic tree.
func (c *Config) Topics() topics.Tree { return topics.Tree{Prefix: c.MQTT.Prefix, Agent: c.Agent.ID} }

// Uplink returns how to reach the broker.
func (c *Config) Uplink() uplink.Options {
	m := c.MQTT
	return uplink.Options{
		URL: m.URL, Version: m.Version, ClientID: cmp.Or(m.ClientID, "rfid-agent-"+c.Agent.ID),
		Username: m.Username, Password: m.Password, PasswordFile: string(m.PasswordFile), KeepAlive: m.KeepAlive,
		QoS: m.QoS, Retain: m.Retain, Batch: m.Batch, BatchWait: m.BatchWait, MaxRate: m.MaxRate, MaxPayload: int(m.MaxPayload),
		TLS: uplink.TLS{
			CAFile: string(m.TLS.CAFile), CertFile: string(m.TLS.CertFile), KeyFile: string(m.TLS.KeyFile),
			ServerName: m.TLS.ServerName, ALPN: m.TLS.ALPN,
		},
	}
}

// Endpoint returns where a reader is.
func (c *Config) Endpoint(r Reader) link.Endpoint {
	e := link.Endpoint{Name: r.Name, Address: r.Address, Baud: r.Baud, Bitrate: r.Bus.Bitrate, Node: r.Bus.Node, Source: r.Bus.Source}
	for _, other := range c.Readers {
		if other.Address == r.Address {
			e.Neighbours = append(e.Neighbours, other.Bus.Node)
		}
	}
	return e
}
