package uplink

import (
	"encoding/binary"

	"github.com/eclipse/paho.golang/packets"
)

// An event and its acknowledgement are nearly all of the traffic, and have no properties. This file frames
// those two without paho's codecs, whose allocations cost an eighth of the agent's CPU in a flood.

func isPlain(m Message, qos byte) bool {
	return qos == 1 && !m.Retained && m.ResponseTopic == "" && m.Correlation == nil && m.ContentType == "" && m.Expiry == 0
}

// queuePlain is queue for a message that isPlain.
func (c *bufferedConn) queuePlain(version string, id uint16, m Message) (queued int) {
	const publishAtQoS1 = packets.PUBLISH<<4 | 1<<1
	var properties string
	if version == version5 {
		properties = "\x00" // their length
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	b := append(c.queued.AvailableBuffer(), publishAtQoS1)
	b = binary.AppendUvarint(b, uint64(2+len(m.Topic)+2+len(properties)+len(m.Payload)))
	b = append(binary.BigEndian.AppendUint16(b, uint16(len(m.Topic))), m.Topic...)
	b = append(binary.BigEndian.AppendUint16(b, id), properties...)
	c.queued.Write(b)
	c.queued.Write(m.Payload)
	return c.queued.Len()
}

// plainAcceptance reads a PUBACK that has only a packet id, which means success in both versions.
func plainAcceptance(packet []byte) (in incoming, ok bool) {
	if len(packet) != 4 || packet[0] != packets.PUBACK<<4 {
		return incoming{}, false
	}
	return incoming{kind: requestAnswer, id: binary.BigEndian.Uint16(packet[2:])}, true
}
