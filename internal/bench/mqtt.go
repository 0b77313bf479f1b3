//go:build linux

package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"
)

// The first bytes of MQTT packets.
const (
	connect   = 0x10
	connack   = 0x20
	publish   = 0x32 // at QoS 1
	puback    = 0x40
	subscribe = 0x82
	suback    = 0x90
)

// A client speaks just enough MQTT 5 to cost next to nothing, since it shares the cores with the
// contestants. What it has to say goes out in one write, when it runs out of input.
type client struct {
	net.Conn
	window    int // the broker's receive maximum
	in        *bufio.Reader
	out, body []byte
}

func dial(broker, name string) *client {
	c := &client{Conn: must(net.Dial("tcp", broker)), window: 65535}
	c.in = bufio.NewReaderSize(c, 256<<10)
	const version, cleanStart = 5, 2
	answer := c.ask(connect, slices.Concat(prefixed("MQTT"), []byte{version, cleanStart, 0, 0, 0}, prefixed(name)), connack)
	if answer[1] != 0 {
		exit(fmt.Errorf("the broker refused %s with code %#x", name, answer[1]))
	}
	const receiveMaximum = 0x21
	sizes := map[byte]int{0x13: 2, receiveMaximum: 2, 0x22: 2, 0x24: 1, 0x25: 1, 0x27: 4} // of all that Mosquitto sends us
	for properties := answer[3:]; len(properties) > 0; properties = properties[1+sizes[properties[0]]:] {
		if properties[0] == receiveMaximum {
			c.window = int(binary.BigEndian.Uint16(properties[1:]))
		}
	}
	return c
}

func prefixed(s string) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(s))), s...)
}

func (c *client) put(kind byte, body []byte) {
	c.out = append(binary.AppendUvarint(append(c.out, kind), uint64(len(body))), body...)
}

func (c *client) flush() (err error) {
	if len(c.out) > 0 {
		_, err = c.Write(c.out)
		c.out = c.out[:0]
	}
	return err
}

func (c *client) Read(b []byte) (int, error) {
	if err := c.flush(); err != nil {
		return 0, err
	}
	return c.Conn.Read(b)
}

// next returns a packet, whose body lasts until the next call.
func (c *client) next() (kind byte, body []byte, err error) {
	if kind, err = c.in.ReadByte(); err != nil {
		return 0, nil, err
	}
	size, err := binary.ReadUvarint(c.in)
	if err != nil {
		return 0, nil, err
	}
	c.body = slices.Grow(c.body[:0], int(size))[:size]
	_, err = io.ReadFull(c.in, c.body)
	return kind, c.body, err
}

func (c *client) expect(want byte) []byte {
	kind, body, err := c.next()
	if err == nil && kind != want {
		err = fmt.Errorf("the broker sent packet %#x (% x) in place of %#x", kind, body, want)
	}
	check(err)
	return body
}

func (c *client) ask(kind byte, body []byte, answer byte) []byte {
	check(c.SetDeadline(time.Now().Add(patience)))
	c.put(kind, body)
	body = c.expect(answer)
	check(c.SetDeadline(time.Time{}))
	return body
}

// follow subscribes at QoS 1, and hands over each payload until the client is closed.
func (c *client) follow(filter string, receive func(payload []byte)) {
	c.ask(subscribe, slices.Concat([]byte{0, 1, 0}, prefixed(filter), []byte{1}), suback)
	go func() {
		for {
			kind, body, err := c.next()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil || kind != publish {
				exit(errors.Join(fmt.Errorf("the subscriber was cut off at packet %#x", kind), err))
			}
			body = body[2+binary.BigEndian.Uint16(body):]
			c.put(puback, body[:2])
			properties, size := binary.Uvarint(body[2:])
			receive(body[2+size+int(properties):])
		}
	}()
}

// ceiling returns a sender that publishes copies of an event, changing only the read's number.
func (c *client) ceiling(event []byte) sender {
	topic := prefixed("rfid/gw1/dock0/tags")
	packet := slices.Concat(topic, []byte{0, 0, 0}, event)
	digits := packet[bytes.Index(packet, []byte(idPrefix))+len(idPrefix):][:8]
	inFlight := 0
	return func(reads int, next func() uint32) {
		check(c.SetDeadline(time.Now().Add(patience)))
		for range reads {
			for inFlight == c.window || c.in.Buffered() > 0 {
				c.expect(puback)
				inFlight--
			}
			n := next()
			binary.BigEndian.PutUint16(packet[len(topic):], uint16(n%65535+1))
			for i := range digits {
				digits[i] = "0123456789ABCDEF"[n>>(28-4*i)&15]
			}
			c.put(publish, packet)
			inFlight++
		}
		check(c.flush())
	}
}
