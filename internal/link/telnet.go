package link

import (
	"bytes"
	"io"
	"slices"
	"sync"
)

// The telnet commands, from RFC 854. Each follows an iac.
const (
	subEnd   = 240
	subBegin = 250
	will     = 251
	wont     = 252
	do       = 253
	dont     = 254
	iac      = 255
)

// The telnet options that serial servers greet with.
const (
	optionBinary       = 0
	optionEcho         = 1
	optionNoGoAhead    = 3
	optionStatus       = 5
	optionTerminalType = 24
	optionWindowSize   = 31
	optionFlowControl  = 33
	optionLineMode     = 34
	optionComPort      = 44
)

const (
	negotiationSize = 3   // iac, a verb and an option
	longestCommand  = 256 // a subnegotiation that has not ended by then is taken to have
)

type telnetMode int

const (
	undecided telnetMode = iota
	raw
	telnet
)

// telnetPort is the way to a serial server that is, or may turn out to be, in telnet mode.
// There, a byte FF is sent twice, and otherwise starts a command. Both Read and Write write
// to the socket, which keeps each write whole.
type telnetPort struct {
	io.ReadWriteCloser

	// These belong to the goroutine that reads.
	unread  []byte // the device's bytes that came during the greeting
	command []byte // what has come of a command, from its iac
	afterCR bool
	comPort *comPort // nil unless we speak RFC 2217

	mu     sync.Mutex
	mode   telnetMode
	stance map[[2]byte]byte // what we last said, by will or do, and option
}

func newTelnetPort(port io.ReadWriteCloser, mode telnetMode) *telnetPort {
	return &telnetPort{ReadWriteCloser: port, mode: mode, stance: map[[2]byte]byte{}}
}

func (p *telnetPort) Read(b []byte) (n int, err error) {
	for n == 0 && err == nil {
		n, err = p.readOnce(b)
	}
	return n, err
}

// readOnce returns no bytes if only commands came.
func (p *telnetPort) readOnce(b []byte) (int, error) {
	if p.mode != undecided && len(p.unread) > 0 {
		n := copy(b, p.unread)
		p.unread = p.unread[n:]
		return n, nil
	}
	n, err := p.ReadWriteCloser.Read(b)
	switch {
	case p.mode == raw:
		return n, err
	case p.mode == undecided && err == nil:
		return 0, p.decide(b[:n])
	case err != nil:
		return 0, err
	}
	return p.decode(b[:n])
}

// decide takes the first bytes of a connection, which are all that can make it a telnet one.
func (p *telnetPort) decide(first []byte) error {
	p.unread = append(p.unread, first...)
	mode := modeOf(p.unread)
	p.mu.Lock()
	p.mode = mode
	p.mu.Unlock()
	if mode != telnet {
		return nil
	}
	if err := p.offer(); err != nil {
		return err
	}
	n, err := p.decode(p.unread)
	p.unread = p.unread[:n]
	return err
}

// modeOf looks for a greeting: two negotiations of well-known options, or one that nothing follows.
// A raw stream may start in the middle of a frame, and so with any bytes, but hardly with those.
func modeOf(first []byte) telnetMode {
	pattern := [negotiationSize][]byte{{iac}, {will, wont, do, dont}, {
		optionBinary, optionEcho, optionNoGoAhead, optionStatus, optionTerminalType,
		optionWindowSize, optionFlowControl, optionLineMode, optionComPort,
	}}
	first = first[:min(len(first), 2*negotiationSize)]
	for i, b := range first {
		if !slices.Contains(pattern[i%negotiationSize], b) {
			return raw
		}
	}
	if len(first) == 0 || len(first)%negotiationSize != 0 {
		return undecided
	}
	return telnet
}

// decode takes the commands out of b and acts on them. It returns how many bytes are left.
func (p *telnetPort) decode(b []byte) (n int, err error) {
	text := p.refusesBinary(do)
	for _, c := range b {
		if len(p.command) > 0 || c == iac {
			if !p.collect(c) {
				continue
			}
			command := p.command
			p.command = p.command[:0]
			if command[1] != iac {
				if err := p.obey(command); err != nil {
					return n, err
				}
				text = p.refusesBinary(do)
				continue
			}
		}
		padding := text && p.afterCR && c == 0
		p.afterCR = c == '\r'
		if !padding {
			b[n] = c
			n++
		}
	}
	return n, nil
}

// collect adds a byte to the command, and reports whether that is now whole.
func (p *telnetPort) collect(c byte) bool {
	p.command = append(p.command, c)
	switch {
	case len(p.command) == 1:
		return false
	case p.command[1] == subBegin:
		unescaped := bytes.ReplaceAll(p.command, []byte{iac, iac}, []byte{0})
		return bytes.HasSuffix(unescaped, []byte{iac, subEnd}) || len(p.command) == longestCommand
	case p.command[1] >= will && p.command[1] <= dont:
		return len(p.command) == negotiationSize
	}
	return true
}

func (p *telnetPort) obey(command []byte) error {
	switch verb := command[1]; {
	case verb >= will && verb <= dont:
		return p.negotiate(verb, command[2])
	case verb == subBegin && p.comPort != nil:
		p.comPort.note(bytes.ReplaceAll(command[2:len(command)-2], []byte{iac, iac}, []byte{iac}))
	}
	return nil
}

// offer asks for a connection that passes all eight bits as they are.
func (p *telnetPort) offer() error {
	if err := p.say(will, will, optionBinary); err != nil {
		return err
	}
	return p.say(do, do, optionBinary)
}

// negotiate agrees to the options that we want, and declines the others.
func (p *telnetPort) negotiate(verb, option byte) error {
	yes, no := byte(do), byte(dont)
	if verb == do || verb == dont {
		yes, no = will, wont
	}
	wanted := option == optionBinary || option == optionNoGoAhead
	if p.comPort != nil {
		wanted = wanted || option == optionComPort
		p.comPort.negotiated(verb, option)
	}
	if wanted && (verb == will || verb == do) {
		return p.say(yes, yes, option)
	}
	return p.say(yes, no, option)
}

// say states our stance on one side of an option, will or do. It never repeats itself, which ends every negotiation.
func (p *telnetPort) say(side, verb, option byte) error {
	p.mu.Lock()
	repeat := p.stance[[2]byte{side, option}] == verb
	p.stance[[2]byte{side, option}] = verb
	p.mu.Unlock()
	if repeat {
		return nil
	}
	return p.send([]byte{iac, verb, option})
}

// refusesBinary reports whether one direction is text, in which a NUL follows each CR.
// A server that says nothing about it is taken to pass bytes as they are.
func (p *telnetPort) refusesBinary(side byte) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	verb := p.stance[[2]byte{side, optionBinary}]
	return verb == wont || verb == dont
}

func (p *telnetPort) Write(b []byte) (int, error) {
	p.mu.Lock()
	mode := p.mode
	p.mu.Unlock()
	encoded := b
	if mode == telnet {
		encoded = escape(b)
		if p.refusesBinary(will) {
			encoded = bytes.ReplaceAll(encoded, []byte{'\r'}, []byte{'\r', 0})
		}
	}
	if err := p.send(encoded); err != nil {
		return 0, err
	}
	return len(b), nil
}

func escape(b []byte) []byte { return bytes.ReplaceAll(b, []byte{iac}, []byte{iac, iac}) }

func (p *telnetPort) send(b []byte) error {
	_, err := p.ReadWriteCloser.Write(b)
	return err
}
