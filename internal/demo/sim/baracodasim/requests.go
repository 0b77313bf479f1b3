package baracodasim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
)

// frame numbers the payload if the code is odd.
func (s *Scanner) frame(code byte, payload []byte) []byte {
	if code&1 == 1 {
		if s.quirks.SequenceLast {
			payload = slices.Concat(payload, []byte{s.sequence})
		} else {
			payload = slices.Concat([]byte{s.sequence}, payload)
		}
	}
	return append(binary.BigEndian.AppendUint16([]byte{code}, uint16(len(payload))), payload...)
}

func (s *Scanner) receive(data []byte) {
	if time.Since(s.inputAt) > frameLimit && s.busy == nil {
		s.input = nil
	}
	s.input = append(s.input, data...)
	s.parse()
}

// parse goes by code and length alone.
func (s *Scanner) parse() {
	for s.inputAt = time.Now(); s.busy == nil && len(s.input) >= 3; s.transmit() {
		code, size := s.input[0], 3+int(binary.BigEndian.Uint16(s.input[1:]))
		if code == legacy || code == ack || code == nack || code == syn {
			message := s.input[:3]
			s.input = s.input[3:]
			if code != legacy && message[1] == 1 {
				s.acknowledged(code, message[2])
			}
			continue
		}
		if len(s.input) < size {
			return
		}
		payload := bytes.Clone(s.input[3:size])
		s.input = s.input[size:]
		s.schedule(code, payload)
	}
}

// schedule carries a request out, at once or when its time has passed.
func (s *Scanner) schedule(code byte, payload []byte) {
	if s.quirks.AnswerTime == 0 {
		s.request(code, payload)
		return
	}
	due := time.Now().Add(s.quirks.AnswerTime)
	s.busy = func() bool {
		if time.Now().Before(due) {
			return false
		}
		s.busy = nil
		s.request(code, payload)
		s.transmit()
		return s.busy == nil // a tag command goes on
	}
}

func (s *Scanner) request(code byte, payload []byte) {
	if code&1 == 1 {
		if len(payload) == 0 {
			return
		}
		at := int(flag(s.quirks.SequenceLast)) * (len(payload) - 1)
		if payload[at] != s.expected {
			s.write([]byte{syn, 1, s.expected})
			return
		}
		s.write([]byte{ack, 1, s.expected})
		s.expected, payload = s.expected+1, slices.Delete(payload, at, at+1)
	}
	var answer []byte
	switch reaction := s.hook.React(requestName(code&^1, payload)); {
	case reaction == sim.Ignore, s.lacks(code &^ 1):
	case reaction == sim.Refuse && hasSubCommand(code&^1, payload):
		answer = []byte{payload[0], 0}
	case reaction == sim.Refuse:
		answer = []byte{0}
	default:
		answer = s.execute(code&^1, payload)
	}
	if answer == nil {
		return
	}
	code &^= flag(s.quirks.EvenAnswers)
	frame := s.frame(code, answer)
	s.write(frame)
	if code&1 == 1 && s.quirks.IgnoresACK {
		s.repeat, s.repeatAt = frame, time.Now().Add(s.retransmissionDelay())
	}
	if code&1 == 1 && s.unacked == nil {
		s.sequence++
	}
}

// newer are the commands that old firmware does not answer.
var newer = []byte{
	frameFormat, setFrameFormat, setClock, dataFormat, serialNumber, duplicates,
	captureMode, captureVersion, captureFormat, storedCount, decoderCommand,
}

func (s *Scanner) lacks(code byte) bool {
	return s.quirks.Old && slices.Contains(newer, code) || s.quirks.NoLock && code == lockCapture
}

func hasSubCommand(code byte, p []byte) bool {
	return len(p) > 0 && (code == bluetoothCommand || code == uploadCommand || code == rfidCommand)
}

// requestName is what the hook knows a request by, such as "F8", "CE-04 erase" or "D2 set".
func requestName(code byte, p []byte) string {
	name := fmt.Sprintf("%02X", code)
	if hasSubCommand(code, p) {
		name, p = fmt.Sprintf("%s-%02X", name, p[0]), p[1:]
	}
	switch {
	case len(p) == 0:
		return name
	case code == lockCapture:
		return name + [...]string{" unlock", " lock"}[p[0]&1]
	case code == setScanMode:
		return name + [...]string{" stop", " start"}[p[0]&1]
	case name == "CE-04":
		return name + [...]string{" keep", " erase"}[p[len(p)-1]&1]
	case code == duplicates, name == "DE-03":
		return name + " set"
	}
	return name
}
