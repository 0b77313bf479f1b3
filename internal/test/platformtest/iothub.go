package platformtest

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"golang.org/x/net/websocket"

	"github.com/rfid-agent/rfid-agent/event"
)

// The hub's one device. The key is made up, and the host name is never dialled.
const (
	HubName          = "hub.example.net"
	DeviceKey        = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY="
	ConnectionString = "HostName=" + HubName + ";DeviceId=" + agent + ";SharedAccessKey=" + DeviceKey
)

const (
	eventsTopic  = "devices/" + agent + "/messages/events/"
	methodFilter = "$iothub/methods/POST/#"
	twinFilter   = "$iothub/twin/res/#"
)

// IoTHub stands in for an Azure IoT Hub with one device, which may log in with its key or a certificate.
type IoTHub struct {
	*server
	basicTier  bool
	blocksLeft int // of the daily quota
	logins     int
	expiry     *time.Timer // of the connection's token

	messages []HubMessage
	events   []event.Event

	reported   map[string]any
	twinStatus int           // if not 0, the answer to every patch
	calls      map[int]*Call // by request id, which counts from 1 on each connection
	made       int
}

// A HubMessage is a device-to-cloud message.
type HubMessage struct {
	Properties url.Values
	Body       []byte
}

// NewIoTHub returns a stand-in for one unit of the tier S1.
func NewIoTHub(t testing.TB) *IoTHub {
	h := &IoTHub{blocksLeft: 400_000, reported: map[string]any{}}
	h.server = newServer(t, h)
	h.useTLS(HubName, tls.VerifyClientCertIfGiven)
	h.LimitRate(100)
	return h
}

// Keys implements Service.
func (h *IoTHub) Keys() []string {
	return append(h.profileKeys("azure-iot-hub"), fmt.Sprintf("mqtt.password = %q", ConnectionString))
}

// ListenWebSocket is Listen for MQTT over WebSocket.
func (h *IoTHub) ListenWebSocket() string {
	const path = "/$iothub/websocket"
	mux := http.NewServeMux()
	mux.Handle(path, websocket.Server{
		Handshake: func(config *websocket.Config, _ *http.Request) error {
			if !slices.Equal(config.Protocol, []string{"mqtt"}) {
				return errors.New("not MQTT")
			}
			return nil
		},
		Handler: func(conn *websocket.Conn) {
			conn.PayloadType = websocket.BinaryFrame
			h.serve(conn, "")
		},
	})
	listener := h.listen()
	web := http.Server{Handler: mux, ErrorLog: log.New(io.Discard, "", 0)}
	h.running.Go(func() { _ = web.Serve(tls.NewListener(listener, h.tls)) }) // it ends with the listener
	return "wss://" + listener.Addr().String() + path
}

// UseBasicTier takes away methods and twins.
func (h *IoTHub) UseBasicTier() { h.locked(func() { h.basicTier = true }) }

// SetDailyQuota sets how many more blocks of 4 KB the hub takes.
func (h *IoTHub) SetDailyQuota(blocks int) { h.locked(func() { h.blocksLeft = blocks }) }

// Logins counts the accepted connections.
func (h *IoTHub) Logins() int { return read(h.server, func() int { return h.logins }) }

func (h *IoTHub) connect(c *client, login packets.ConnectParams, _ *packets.Properties) byte {
	if c.version == mqtt5 {
		c.version = 4
		return h.refused(badVersion, "MQTT 5")
	}
	identity, query, _ := strings.Cut(string(login.Username), "/?")
	options, _ := url.ParseQuery(query) // what does not parse lacks the version
	if c.id != agent || identity != HubName+"/"+agent || options.Get("api-version") != "2021-04-12" {
		return h.refused(notAuthorized, "the client id %q with the user name %q", c.id, login.Username)
	}
	if c.will != nil && !strings.HasPrefix(c.will.TopicName, eventsTopic) {
		return h.refused(notAuthorized, "a will on %s", c.will.TopicName)
	}
	var expiry time.Time
	if byCertificate := c.certificateName() == agent && !login.PasswordFlag; !byCertificate {
		var err error
		if expiry, err = checkToken(string(login.Password)); err != nil {
			return h.refused(notAuthorized, "token: %v", err)
		}
	}
	c.takeOver(func(*client) bool { return true })
	if !expiry.IsZero() {
		h.expiry = time.AfterFunc(time.Until(expiry), func() { h.locked(func() { c.drop("token: it has expired") }) })
	}
	h.logins++
	h.calls = map[int]*Call{}
	return accepted
}

func checkToken(token string) (expiry time.Time, err error) {
	rest, ok := strings.CutPrefix(token, "SharedAccessSignature ")
	fields, err := url.ParseQuery(rest)
	if !ok || err != nil {
		return expiry, errors.New("it is no shared access signature")
	}
	resource := HubName + "%2Fdevices%2F" + agent
	key, _ := base64.StdEncoding.DecodeString(DeviceKey) // a constant
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(resource + "\n" + fields.Get("se")))
	seconds, _ := strconv.ParseInt(fields.Get("se"), 10, 64) // what is no number has expired
	switch expiry = time.Unix(seconds, 0); {
	case !slices.Contains(strings.Split(rest, "&"), "sr="+resource):
		err = errors.New("it is for another resource")
	case fields.Get("sig") != base64.StdEncoding.EncodeToString(mac.Sum(nil)):
		err = errors.New("its signature is wrong")
	case !expiry.After(time.Now()):
		err = errors.New("it has expired")
	}
	return expiry, err
}

func (h *IoTHub) gone(_ *client, will *packets.Packet) {
	if h.expiry != nil {
		h.expiry.Stop()
	}
	if will != nil {
		if err := h.takeEvent(*will); err != nil {
			h.refused(unspecified, "the will: %v", err)
		}
	}
}

func (h *IoTHub) subscribe(_ *client, filter string) byte {
	if h.basicTier || filter != methodFilter && filter != twinFilter {
		return h.refused(unspecified, "the filter %s", filter)
	}
	return accepted
}

func (h *IoTHub) publish(c *client, m packets.Packet) {
	var err error
	switch topic := m.TopicName; {
	case m.FixedHeader.Retain:
		err = errors.New("nothing is retained")
	case !h.publishes.Allow():
		err = errQuota
	case strings.HasPrefix(topic, eventsTopic):
		err = h.takeEvent(m)
	case strings.HasPrefix(topic, "$iothub/twin/") && !h.basicTier:
		err = h.takeTwinRequest(m)
	case strings.HasPrefix(topic, "$iothub/methods/res/") && !h.basicTier:
		err = h.takeAnswer(m)
	default:
		err = errors.New("an unknown topic")
	}
	if err != nil {
		c.drop("%v: %s", err, m.TopicName)
		return
	}
	c.ack(m, accepted)
}

func (h *IoTHub) takeEvent(m packets.Packet) error {
	encoded := strings.TrimPrefix(m.TopicName, eventsTopic)
	properties, err := url.ParseQuery(encoded)
	size := len(encoded) + len(m.Payload)
	blocks := (size + 4095) / 4096
	switch {
	case err != nil || strings.Contains(encoded, "/"):
		return errors.New("properties that are not URL-encoded")
	case size > 256<<10:
		return fmt.Errorf("size: a message of %d bytes", size)
	case blocks > h.blocksLeft:
		return errQuota
	}
	h.blocksLeft -= blocks
	h.messages = append(h.messages, HubMessage{properties, m.Payload})
	if stream := properties.Get("stream"); stream != "" && stream != "status" {
		h.events = append(h.events, h.decodeEvents(m.Payload)...)
	}
	return nil
}

// Messages returns the device-to-cloud messages so far.
func (h *IoTHub) Messages() []HubMessage {
	return read(h.server, func() []HubMessage { return h.messages })
}

// Events implements Service.
func (h *IoTHub) Events() []event.Event {
	return read(h.server, func() []event.Event { return h.events })
}
