package config

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/delivery"
	"github.com/rfid-agent/rfid-agent/internal/output/mqtt"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
)

// MQTT is the [mqtt] table.
type MQTT struct {
	Enabled      bool          `json:"enabled" default:"true" doc:"With false there is no broker, and a webhook is needed."`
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
	MaxEventRate int           `json:"max_event_rate" default:"0" range:"0..10000000" doc:"Events a second, however they are batched; 0 is no limit."`
	MaxPayload   Size          `json:"max_payload,omitempty" doc:"The largest payload to send, if the broker does not say."`
	MaxByteRate  Size          `json:"max_byte_rate,omitempty" doc:"The most bytes to publish in a second. The default is no limit."`
	Compress     string        `json:"compress" default:"none" enum:"none,gzip" doc:"With gzip, each batch is a gzip stream of its JSON array."`
	Proxy        string        `json:"proxy,omitempty" secret:"true" doc:"An http:// or socks5:// proxy that leads to the broker. It may hold user:password@."`
	Platform
	Fleet
	TLS ClientTLS `json:"tls,omitzero"`
}

// Broker returns how to reach the broker.
func (c *Config) Broker() mqtt.Options {
	m := c.MQTT
	return mqtt.Options{
		URL: m.URL, Version: m.Version, ClientID: cmp.Or(m.ClientID, "rfid-agent-"+c.Agent.ID),
		Username: m.Username, Password: m.Password, PasswordFile: string(m.PasswordFile), KeepAlive: m.KeepAlive,
		QoS: m.QoS, Retain: m.Retain, MaxPayload: int(m.MaxPayload), Proxy: m.Proxy,
		TLS: m.TLS.client(),
	}
}

// Batches returns how events for the broker are batched and paced.
func (c *Config) Batches() delivery.Options {
	m := c.MQTT
	return delivery.Options{
		Name: "mqtt", Batch: m.Batch, BatchWait: m.BatchWait, Gzip: m.Compress == "gzip",
		MaxRate: m.MaxRate, MaxEventRate: m.MaxEventRate, MaxByteRate: int(min(m.MaxByteRate, math.MaxInt32)),
	}
}

func (l *loader) checkMQTT(c *Config) {
	for path, prefix := range map[string]string{"mqtt.prefix": c.MQTT.Prefix, "home_assistant.prefix": c.HomeAssistant.Prefix} {
		if strings.ContainsAny(prefix, "+#$\x00") || strings.Contains("/"+prefix+"/", "//") {
			l.refuse(path, `must be topic levels with no wildcard and no slash at either end, such as "site/rfid"`)
		}
	}
	if err := mqtt.Check(mqtt.Options{URL: c.MQTT.URL}); err != nil {
		l.refuse("mqtt.url", "%v", err)
	} else if err := mqtt.Check(mqtt.Options{URL: c.MQTT.URL, TLS: c.Broker().TLS}); err != nil {
		l.refuse("mqtt.tls", "%v", err)
	}
	if _, err := remote.ParseProxy(c.MQTT.Proxy); err != nil {
		l.refuse("mqtt.proxy", "%v", err)
	}
	if c.MQTT.Compress == "gzip" && c.MQTT.Batch == 1 {
		l.refuse("mqtt.compress", "needs mqtt.batch above 1, such as 100, since one event alone hardly shrinks")
	}
	if size := c.MQTT.MaxByteRate; size != 0 && size < 100 {
		l.refuse("mqtt.max_byte_rate", `must be at least "100B", which is for each second`)
	}
	l.checkPassword("mqtt", c.MQTT.Password, c.MQTT.PasswordFile)
	if size := c.MQTT.MaxPayload; size != 0 && (size < 1<<10 || size > 255<<20) {
		l.refuse("mqtt.max_payload", `must be from "1KiB" to "255MiB"`)
	}
}
