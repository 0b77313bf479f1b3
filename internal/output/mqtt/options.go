package mqtt

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/internal/output/remote"
	"github.com/rfid-agent/rfid-agent/internal/resolve"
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
	TLS          remote.TLS
	Proxy        string // an http or socks5 URL, which may hold user:password
	Dialer       Dialer // nil: the network

	QoS        byte // of events: 0 or 1
	Retain     bool // false: never set the retain flag. Events are never retained.
	MaxPayload int  // bytes; 0: the broker's limit

	output.Session
	Subscribe []string // a Client's filters

	OnMessage func(Message) // gets them in order, from one goroutine
	Log       *slog.Logger
}

// A Dialer opens TCP connections, as net.Dialer does.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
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
		o.Dialer = new(resolve.Dialer)
	}
	if o.OnMessage == nil {
		o.OnMessage = func(Message) {}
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
