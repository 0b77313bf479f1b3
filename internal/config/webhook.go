package config

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/output/webhook"
	"github.com/rfid-agent/rfid-agent/internal/schema"
)

// The folders of the outputs' spools, in agent.data_dir.
const (
	BrokerSpool  = "spool"
	WebhookSpool = "webhook"
)

// Webhook is the [webhook] table.
type Webhook struct {
	URL         string            `json:"url,omitempty" secret:"true" doc:"Post events to this http or https URL. Without it, there is no webhook."`
	Secret      string            `json:"secret,omitempty" secret:"true" doc:"Sign as Standard Webhooks does: whsec_ and a key in base64."`
	SecretFile  Path              `json:"secret_file,omitempty" doc:"A file that holds the secret. Read again after a failed request."`
	Types       []event.Type      `json:"types,omitempty" doc:"Post only events of these types, and agent.gap. The default is all."`
	Headers     map[string]string `json:"headers,omitempty" secret:"true" doc:"Sent with each request."`
	HeadersFile Path              `json:"headers_file,omitempty" doc:"A file with a line Name: value for each further header. Read again after a failed request."`
	Batch       int               `json:"batch" default:"500" range:"1..10000" doc:"The most events in one request. The body is always a JSON array."`
	BatchWait   time.Duration     `json:"batch_wait" default:"100ms" range:"0s..1m" doc:"How long an event waits for its batch to fill."`
	Compress    string            `json:"compress" default:"none" enum:"none,gzip" doc:"The Content-Encoding of the body."`
	Timeout     time.Duration     `json:"timeout" default:"15s" range:"100ms..10m" doc:"For one request, from connecting to the answer."`
	Proxy       string            `json:"proxy,omitempty" secret:"true" doc:"An http:// or socks5:// proxy, in place of HTTPS_PROXY or HTTP_PROXY. It may hold user:password@."`
	TLS         ClientTLS         `json:"tls,omitzero"`
}

// Options returns how to reach the receiver.
func (w Webhook) Options() webhook.Options {
	return webhook.Options{
		URL: w.URL, Secret: w.Secret, SecretFile: string(w.SecretFile), Headers: w.Headers, HeadersFile: string(w.HeadersFile),
		Batch: w.Batch, BatchWait: w.BatchWait, Timeout: w.Timeout, Gzip: w.Compress == "gzip", Proxy: w.Proxy, TLS: w.TLS.client(),
	}
}

func (l *loader) checkWebhook(c *Config) {
	w := c.Webhook
	switch {
	case w.URL != "":
		for _, problem := range webhook.Check(w.Options()) {
			l.refuse("webhook."+problem.Key, "%v", problem.Err)
		}
	case !c.MQTT.Enabled:
		l.refuse("mqtt.enabled", "is false, so events would go nowhere; set webhook.url")
	case w.Secret != "" || w.SecretFile != "" || len(w.Headers) > 0 || w.HeadersFile != "" || len(w.Types) > 0:
		l.warn("webhook", "has no url, so it is off")
	}
	fields := schema.Fields(reflect.TypeFor[Rule]())
	types := fields[slices.IndexFunc(fields, func(f schema.Field) bool { return f.Name == "when" })].Names()
	for i, typed := range w.Types {
		name, err := schema.Choose(string(typed), types)
		if w.Types[i] = event.Type(name); err != nil {
			l.refuse(fmt.Sprintf("webhook.types[%d]", i), "%v", err)
		}
	}
}

// doubtBrokerKeys is for an agent with no broker.
func (l *loader) doubtBrokerKeys(c *Config) {
	const unused = "has no effect, since mqtt.enabled is false"
	if c.MQTT.Profile != "native" {
		l.warn("mqtt.profile", unused)
	}
	if c.MQTT.MetricsInterval > 0 {
		l.warn("mqtt.metrics_interval", unused)
	}
	if c.HomeAssistant.Discovery {
		l.warn("home_assistant.discovery", unused)
	}
	c.MQTT.Profile = "native"
}
