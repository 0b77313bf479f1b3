package idbluesim

import (
	"bytes"
	"time"
)

// Packet returns a packet as a reader sends it.
func Packet(code byte, payload ...byte) []byte {
	packet := append([]byte{code, byte(len(payload) >> 8), byte(len(payload))}, payload...)
	var sum byte
	for _, b := range packet {
		sum ^= b
	}
	return append(packet, sum)
}

func nack(code, failure byte, information ...byte) []byte {
	return Packet(refusal, append([]byte{code, failure}, information...)...)
}

func (r *Reader) send(packet []byte) {
	if r.host != nil && packet != nil {
		_, _ = r.host.Write(packet) // never fails
	}
}

// receive waits for as many bytes as a length announces, however long that takes,
// and drops one byte at a time after a bad packet.
func (r *Reader) receive(data []byte) {
	r.expire()
	if time.Now().Before(r.deafUntil) {
		return
	}
	for r.input = append(r.input, data...); len(r.input) >= 3; {
		size := 4 + int(r.input[1])<<8 + int(r.input[2])
		switch {
		case size > 256 && !r.quirks.NoLengthLimit:
			r.input = r.input[1:]
		case len(r.input) < size:
			return
		case !bytes.Equal(r.input[:size], Packet(r.input[0], r.input[3:size-1]...)):
			if r.channel {
				r.send(nack(r.input[0], badChecksum))
			}
			r.input = r.input[1:]
		default:
			packet := bytes.Clone(r.input[:size])
			r.input = r.input[size:]
			r.accept(packet)
		}
	}
}

func (r *Reader) accept(packet []byte) {
	code := packet[0]
	r.channel = r.channel || r.quirks.Old
	if !r.channel && code != enableChannel {
		return
	}
	if !r.quirks.QueuedHeartbeatsLost || !r.scanning {
		r.heardAt = time.Now()
	}
	if code != heartbeat {
		r.activeAt = time.Now()
	}
	switch {
	case !r.channel, r.scanning && bytes.Equal(packet, Packet(setScanning, 0)), code == heartbeat && r.quirks.PromptHeartbeats:
		r.run(packet)
	case len(r.queue) == queueLimit:
		r.send(nack(code, overflow))
	default:
		r.queue = append(r.queue, packet)
	}
	r.work()
}

// work runs the commands that have queued, until one of them takes its time.
func (r *Reader) work() {
	for len(r.queue) > 0 && !r.scanning && r.slow == nil {
		packet := r.queue[0]
		r.queue = r.queue[1:]
		r.run(packet)
	}
}

// after holds an answer back, and with it every later command.
func (r *Reader) after(d time.Duration, answer []byte) []byte {
	r.slow, r.slowUntil = answer, time.Now().Add(d)
	return nil
}
