package mqtt

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	packets311 "github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// A request is a packet as a fake broker's rule sees it. The topic of a CONNECT is its will's.
type request struct {
	kind    byte
	topic   string
	payload []byte

	v5          bool
	id          uint16
	qos         byte
	contentType string
	at          time.Time
}

// A reaction is what a fake broker does with a request. The zero value accepts it.
type reaction struct {
	code   code // in the answer, or in a DISCONNECT
	reason string
	server string
	how    manner
}

type manner string

const (
	answers          manner = "answers"
	answersAndHangs  manner = "answers and hangs up"
	disconnects      manner = "disconnects"
	hangsUp          manner = "hangs up"
	ignores          manner = "ignores"
	fallsSilent      manner = "falls silent" // for the rest of the connection
	cutsAfter        manner = "takes it, and is cut off"
	cutsAfterAnswer  manner = "takes it, answers, and is cut off"
	fakeWindow              = 20
	fakeStatedPacket        = 149_504
)

// A fake is a broker in memory, for a fake clock. A rule decides on each of its requests.
type fake struct {
	t    *testing.T
	link brokertest.Link

	mu          sync.Mutex
	rule        func(request) reaction
	accepted    []request
	refusals    int
	connections int
	wireBytes   int
	wills       int // that it has set off
	latest      net.Conn
	hasWill     bool // the latest connection
	subscribed  net.Conn
	retained    []Message
}

// newFake returns a broker, and options that lead to it.
func newFake(t *testing.T, version string, rule func(request) reaction) (*fake, settings) {
	f := &fake{t: t, rule: rule, link: brokertest.Link{RoundTrip: 10 * time.Millisecond}}
	t.Cleanup(func() { time.Sleep(time.Hour) }) // for what is still under way
	o := options("mqtt://fake")
	o.Version, o.Dialer = version, f
	return f, o
}

func acceptAll(request) reaction { return reaction{} }

func (f *fake) DialContext(context.Context, string, string) (net.Conn, error) {
	client, near := net.Pipe()
	far, server := net.Pipe()
	go func() {
		defer far.Close()
		f.link.Carry(far, near)
	}()
	go func() {
		f.link.Carry(near, far)
		near.Close()
		_, _ = io.Copy(io.Discard, far) // answers to what is still under way
	}()
	go f.serve(server)
	return client, nil
}

func (f *fake) serve(conn net.Conn) {
	defer conn.Close()
	in := bufio.NewReader(conn)
	var v5, silent, hasWill bool
	defer func() {
		if f.mu.Lock(); hasWill {
			f.wills++
		}
		f.mu.Unlock()
	}()
	for {
		r, size, ok := f.read(in, &v5)
		if !ok || r.kind == packets.DISCONNECT {
			hasWill = hasWill && !ok
			return
		}
		if silent {
			continue
		}
		reaction := f.decide(r, size, conn)
		hasWill = hasWill || r.kind == packets.CONNECT && r.topic != "" && reaction.how == ""
		switch reaction.how {
		case "", answers, answersAndHangs, cutsAfterAnswer:
			_, _ = conn.Write(append(answerTo(r, reaction, v5), f.show(r, reaction, conn)...))
		case disconnects:
			_, _ = conn.Write([]byte{packets.DISCONNECT << 4, 1, byte(reaction.code)})
		}
		if slices.Contains([]manner{answersAndHangs, disconnects, hangsUp, cutsAfter, cutsAfterAnswer}, reaction.how) {
			return
		}
		silent = reaction.how == fallsSilent
	}
}

func (f *fake) decide(r request, size int, conn net.Conn) reaction {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wireBytes += size
	if r.kind == packets.CONNECT {
		f.connections++
		f.latest, f.hasWill = conn, r.topic != ""
	}
	reaction := f.rule(r)
	if reaction.how == "" || reaction.how == cutsAfter || reaction.how == cutsAfterAnswer {
		f.accepted = append(f.accepted, r)
	} else {
		f.refusals++
	}
	return reaction
}

func (f *fake) read(in *bufio.Reader, v5 *bool) (r request, size int, ok bool) {
	first, err := in.ReadByte()
	length, lengthErr := binary.ReadUvarint(in)
	body := make([]byte, length)
	if _, bodyErr := io.ReadFull(in, body); err != nil || lengthErr != nil || bodyErr != nil {
		return r, 0, false
	}
	r.kind, r.at = first>>4, time.Now()
	if r.kind == packets.CONNECT {
		*v5 = body[6] == 5
	}
	r.v5 = *v5
	whole := append(binary.AppendUvarint([]byte{first}, length), body...)
	if err := r.parse(whole, *v5); err != nil {
		f.t.Errorf("packet % X: %v", whole, err)
	}
	return r, len(whole), true
}

func (r *request) parse(packet []byte, v5 bool) error {
	var content any
	if v5 {
		control, err := packets.ReadPacket(bytes.NewReader(packet))
		if err != nil {
			return err
		}
		content, r.id = control.Content, control.PacketID()
	} else {
		control, err := packets311.ReadPacket(bytes.NewReader(packet))
		if err != nil {
			return err
		}
		content, r.id = control, control.Details().MessageID
	}
	switch p := content.(type) {
	case *packets.Connect:
		r.topic, r.payload = p.WillTopic, p.Password
		if n := p.Properties.RequestProblemInfo; n != nil && *n == 0 {
			return errors.New("reason strings are turned off")
		}
	case *packets311.ConnectPacket:
		r.topic, r.payload = p.WillTopic, p.Password
	case *packets.Publish:
		r.topic, r.payload, r.qos, r.contentType = p.Topic, p.Payload, p.QoS, p.Properties.ContentType
	case *packets311.PublishPacket:
		r.topic, r.payload, r.qos = p.TopicName, p.Payload, p.Qos
	case *packets.Subscribe:
		r.topic = p.Subscriptions[0].Topic
	case *packets311.SubscribePacket:
		r.topic = p.Topics[0]
	}
	return nil
}

func answerTo(r request, reaction reaction, v5 bool) []byte {
	c, high, low := byte(reaction.code), byte(r.id>>8), byte(r.id)
	var out bytes.Buffer
	switch {
	case r.kind == packets.PINGREQ:
		return []byte{packets.PINGRESP << 4, 0}
	case r.kind == packets.PUBACK, r.kind == packets.PUBLISH && r.qos == 0:
	case r.kind == packets.CONNECT && v5:
		limits := &packets.Properties{ReceiveMaximum: new(uint16(fakeWindow)), MaximumPacketSize: new(uint32(fakeStatedPacket))}
		limits.ReasonString, limits.ServerReference = reaction.reason, reaction.server
		_, _ = (&packets.Connack{ReasonCode: c, Properties: limits}).WriteTo(&out)
	case r.kind == packets.CONNECT:
		return []byte{packets.CONNACK << 4, 2, 0, min(c, packets311.ErrRefusedNotAuthorised)}
	case r.kind == packets.SUBSCRIBE && v5:
		return []byte{packets.SUBACK << 4, 4, high, low, 0, c}
	case r.kind == packets.SUBSCRIBE:
		return []byte{packets.SUBACK << 4, 3, high, low, min(c, 0x80)}
	case v5:
		_, _ = (&packets.Puback{PacketID: r.id, ReasonCode: c, Properties: &packets.Properties{ReasonString: reaction.reason}}).WriteTo(&out)
	default:
		return []byte{packets.PUBACK << 4, 2, high, low}
	}
	return out.Bytes()
}

func (f *fake) setRule(rule func(request) reaction) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.rule = rule
}

// send writes to the latest connection.
func (f *fake) send(packet []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, _ = f.latest.Write(packet)
}

// show returns the retained commands that follow a subscription.
func (f *fake) show(r request, reaction reaction, conn net.Conn) (all []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if r.kind != packets.SUBSCRIBE || reaction.how != "" {
		return nil
	}
	f.subscribed = conn
	for _, m := range f.retained {
		all = append(all, publishPacket(r.v5, m)...)
	}
	return all
}

// command publishes as another client would. On 3.1.1 a subscriber does not see the retain flag.
func (f *fake) command(version string, m Message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if m.Retained {
		f.retained = append(f.retained, m)
	}
	if m.Retained = m.Retained && version == version5; f.subscribed != nil {
		_, _ = f.subscribed.Write(publishPacket(version == version5, m))
	}
}

func publishPacket(v5 bool, m Message) []byte {
	var out bytes.Buffer
	if v5 {
		p := packets.Publish{PacketID: 1, QoS: 1, Topic: m.Topic, Payload: m.Payload, Retain: m.Retained, Properties: &packets.Properties{}}
		if m.Expiry > 0 {
			p.Properties.MessageExpiry = new(uint32(m.Expiry / time.Second))
		}
		_, _ = p.WriteTo(&out)
	} else {
		header := packets311.FixedHeader{MessageType: packets311.Publish, Qos: 1, Retain: m.Retained}
		_ = (&packets311.PublishPacket{FixedHeader: header, MessageID: 1, TopicName: m.Topic, Payload: m.Payload}).Write(&out)
	}
	return out.Bytes()
}

// count reads one of the fake's counters.
func (f *fake) count(counter *int) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return *counter
}

// took returns the accepted requests of a kind whose topics start with a prefix.
func (f *fake) took(kind byte, prefix string) (found []request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range f.accepted {
		if r.kind == kind && strings.HasPrefix(r.topic, prefix) {
			found = append(found, r)
		}
	}
	return found
}

// ids returns the events that were accepted on some topics, each once, in the order in which they first came.
func (f *fake) ids(prefix string) (ids []int) {
	seen := map[int]bool{}
	for _, r := range f.took(packets.PUBLISH, prefix) {
		for _, e := range f.events(r) {
			if !seen[e.ID] {
				seen[e.ID], ids = true, append(ids, e.ID)
			}
		}
	}
	return ids
}

// lost adds up the gap events.
func (f *fake) lost() (count int) {
	seen := map[int]bool{}
	for _, r := range f.took(packets.PUBLISH, gapTopic) {
		for _, e := range f.events(r) {
			if !seen[e.ID] {
				seen[e.ID], count = true, count+e.Lost
			}
		}
	}
	return count
}

type fakeEvent struct{ ID, Lost int }

func (f *fake) events(r request) (events []fakeEvent) {
	payload := r.payload
	if unzip, err := gzip.NewReader(bytes.NewReader(payload)); err == nil {
		payload, err = io.ReadAll(unzip)
		must(f.t, err)
	}
	if payload[0] != '[' {
		payload = fmt.Appendf(nil, "[%s]", payload)
	}
	must(f.t, json.Unmarshal(payload, &events))
	return events
}

// within waits on the fake clock, and returns how long it took.
func within(t *testing.T, limit time.Duration, what string, done func() bool) time.Duration {
	t.Helper()
	began := time.Now()
	for ; !done(); time.Sleep(10*time.Millisecond + time.Since(began)/20) {
		if time.Since(began) > limit {
			t.Fatalf("waited %v for %s", limit, what)
		}
	}
	return time.Since(began)
}
