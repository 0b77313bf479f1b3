package uplink

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// Options says which broker to use and how. Files are read again at each connect.
type Options struct {
	URL          string // may hold user:password, so show it only through Redact
	Version      string // "auto", "5" or "3.1.1"
	ClientID     string
	Username     string // overrides the URL's
	Password     string // overrides the URL's
	PasswordFile string // overrides Password
	KeepAlive    time.Duration
	TLS          TLS
	Proxy        string // an http or socks5 URL, which may hold user:password
	Dialer       Dialer // nil: the network

	QoS         byte // of events: 0 or 1
	Retain      bool // false: never set the retain flag. Events are never retained.
	Batch       int  // the most events in one message
	BatchWait   time.Duration
	MaxRate     int  // publishes a second, of all kinds; 0: no limit
	MaxByteRate int  // bytes a second; 0: no limit
	MaxPayload  int  // bytes; 0: the broker's limit
	Gzip        bool // compress event payloads

	output.Session
	Route     func(output.Stream) output.Route
	Subscribe []string // a Client's filters

	OnMessage func(Message) // must not block
	// OnPublished follows each acknowledgement; waited is the age of the oldest of the events.
	OnPublished func(events int, waited time.Duration)
	Log         *slog.Logger
}

// A Dialer opens TCP connections, as net.Dialer does.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// TLS holds the settings for mqtts and wss. Without CAFile, the system's authorities are trusted.
type TLS struct {
	userfile.KeyPair
	CAFile, ServerName string
	ALPN               []string
}

const (
	versionAuto = "auto"
	version5    = "5"
	version311  = "3.1.1"
)

func (o Options) withDefaults() Options {
	o.Version = cmp.Or(o.Version, versionAuto)
	// MQTT counts the keep-alive in whole seconds, in 16 bits.
	o.KeepAlive = min(max(cmp.Or(o.KeepAlive, 15*time.Second).Round(time.Second), time.Second), math.MaxUint16*time.Second)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Dialer == nil {
		o.Dialer = new(net.Dialer)
	}
	if o.Route == nil {
		o.Route = func(s output.Stream) output.Route { return output.PlainRoute(string(s), o.Batch > 1) }
	}
	if o.OnMessage == nil {
		o.OnMessage = func(Message) {}
	}
	if o.OnPublished == nil {
		o.OnPublished = func(int, time.Duration) {}
	}
	return o
}

// patience is how long the broker may take to answer: just under two keep-alives.
func (o Options) patience() time.Duration { return 2*o.KeepAlive - o.KeepAlive/10 }

// Check reports what is wrong with the options, as far as one can tell without connecting.
func Check(o Options) error {
	_, err := o.endpoint()
	return err
}

// Redact hides the user, password and query of a URL, even of one that does not parse.
func Redact(address string) string {
	scheme, rest := "", address
	if i := strings.Index(address, "://"); i >= 0 && !strings.Contains(address[:i], ":") {
		scheme, rest = address[:i+3], address[i+3:]
	}
	rest, query, hasQuery := strings.Cut(rest, "?")
	if strings.Contains(query, "@") { // the "?" may be part of a password
		return scheme + "***"
	}
	if at := strings.LastIndex(rest, "@"); at >= 0 {
		rest = "***" + rest[at:]
	}
	if hasQuery {
		rest += "?***"
	}
	return scheme + rest
}
