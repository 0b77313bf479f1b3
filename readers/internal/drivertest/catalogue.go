package drivertest

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

// Case is one successful run of a command, on a fresh device that is scanning with Rig.Tag in its field.
type Case struct {
	Command string
	Args    string // JSON; $TAG stands for the tag's id, here and in Result
	Request string // hex that one of the frames sent must hold
	Result  string // the whole result as JSON; the default is {}
	Before  func(*Rig)
	After   func(*Rig)
}

// Catalogue runs the cases, and fails if they leave out a command, or the commands one of the manual's codes.
func (s Subject) Catalogue(t *testing.T, manualCodes string, cases []Case) {
	var declared []string
	for _, command := range s.Protocol.Commands {
		declared = append(declared, strings.Fields(command.Codes)...)
		if !slices.ContainsFunc(cases, func(c Case) bool { return c.Command == command.Name }) {
			t.Errorf("no case runs %s", command.Name)
		}
	}
	for code := range strings.FieldsSeq(manualCodes) {
		if !slices.Contains(declared, code) {
			t.Errorf("no command stands for %s", code)
		}
	}
	for _, c := range cases {
		s.Run(t, c.Command, func(r *Rig) { r.runCase(c) })
	}
}

func (r *Rig) runCase(c Case) {
	expand := strings.NewReplacer("$TAG", event.Hex(r.Tag.ID()).String()).Replace
	r.Device.Field().Add(r.Tag)
	r.Connect()
	r.AwaitRead(r.Tag.ID())
	if c.Before != nil {
		c.Before(r)
	}
	r.Sent()
	if got, want := r.Do(c.Command, expand(cmp.Or(c.Args, "{}"))), expand(cmp.Or(c.Result, "{}")); got != want {
		r.Errorf("got  %s\nwant %s", got, want)
	}
	request, sent := testenv.Bytes(expand(c.Request)), r.Sent()
	if len(request) == 0 && c.Result == "" && c.After == nil {
		r.Error("the case checks nothing")
	}
	if len(request) > 0 && !slices.ContainsFunc(sent, func(frame []byte) bool { return bytes.Contains(frame, request) }) {
		r.Errorf("%X is not in what was sent: %X", request, sent)
	}
	if c.After != nil {
		c.After(r)
	}
}

// Level checks the level that a command needs with these arguments.
func (r *Rig) Level(name, args string, want readers.Level) {
	r.Helper()
	if call, err := r.Prepare(name, args); err != nil || call.Level != want {
		r.Errorf("%s %s needs %s (%v), want %s", name, args, call.Level, err, want)
	}
}
