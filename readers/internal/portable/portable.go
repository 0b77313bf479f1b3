// Package portable declares the commands that have the same name, level, arguments and result on
// every reader that can do them. A driver supplies the manual's codes and the work.
package portable

import (
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/readers"
)

// conn is what a driver has by embedding *readers.Conn.
type conn interface {
	EmitRound(reads []event.Event, whole bool)
	Keep(inventory bool) error
}

// Action declares a command with no arguments and no result.
func Action[D any](name string, level readers.Level, codes, summary string, run func(D) error) readers.Command {
	return Order(name, level, codes, summary, func(d D, _ readers.Nothing) error { return run(d) })
}

// Order declares a command with no result.
func Order[D, A any](name string, level readers.Level, codes, summary string, run func(D, A) error) readers.Command {
	return readers.Declare(name, level, codes, summary, func(d D, a A) (readers.Nothing, error) {
		return readers.Nothing{}, run(d, a)
	})
}

// Query declares a read-level command with no arguments.
func Query[D, R any](name, codes, summary string, run func(D) (R, error)) readers.Command {
	return readers.Declare(name, readers.Read, codes, summary, func(d D, _ readers.Nothing) (R, error) { return run(d) })
}

// GetInfo declares get_info.
func GetInfo[D any](codes string, run func(D) (event.Device, error)) readers.Command {
	return Query("get_info", codes, "Identify the reader.", run)
}

// GetInputs declares get_inputs.
func GetInputs[D any](codes string, run func(D) (event.Inputs, error)) readers.Command {
	return Query("get_inputs", codes, "Read the digital inputs.", run)
}

// StartInventory declares start_inventory.
func StartInventory(codes string) readers.Command {
	return Action("start_inventory", readers.Control, codes, "Start continuous inventory.",
		func(c conn) error { return c.Keep(true) })
}

// StopInventory declares stop_inventory.
func StopInventory(codes string) readers.Command {
	return Action("stop_inventory", readers.Control, codes, "Stop continuous inventory, also across reconnects.",
		func(c conn) error { return c.Keep(false) })
}

// Beep declares beep.
func Beep[D any](codes string, run func(D) error) readers.Command {
	return Action("beep", readers.Control, codes, "Sound the buzzer once.", run)
}

// Reboot declares reboot.
func Reboot[D any](codes string, run func(D) error) readers.Command {
	return Action("reboot", readers.Control, codes, "Restart the reader.", run).That(readers.Disconnects)
}

// FactoryReset declares factory_reset.
func FactoryReset[D any](codes string, run func(D) error) readers.Command {
	return Action("factory_reset", readers.Destructive, codes, "Restore the factory settings.", run).That(readers.Disconnects)
}

// Output is the arguments of set_output.
type Output struct {
	Output   int           `json:"output" range:"0..31" doc:"The output's number in the reader's manual."`
	On       bool          `json:"on"`
	Duration time.Duration `json:"duration,omitempty" range:"0s..99s" doc:"Switch off again after this long."`
}

// Check refuses a timed switch-off, which no reader has.
func (o Output) Check() error {
	if o.Duration > 0 && !o.On {
		return readers.BadRequest.Errorf("duration: needs on to be true")
	}
	return nil
}

// SetOutput declares set_output.
func SetOutput[D any](codes string, run func(D, Output) error) readers.Command {
	return Order("set_output", readers.Control, codes, "Switch a digital output.", run)
}

type sighting struct {
	event.Tag
	Antenna int          `json:"antenna,omitempty"`
	Signal  event.Signal `json:"signal,omitzero"`
}

type round struct {
	Tags []sighting `json:"tags"`
}

// Inventory declares inventory. Run returns tag.read events that own their bytes, also beside an
// error. They are published like any other read.
func Inventory[D conn](codes string, run func(D) ([]event.Event, error)) readers.Command {
	return Query("inventory", codes, "Run one inventory round.", func(d D) (round, error) {
		reads, err := run(d)
		d.EmitRound(reads, err == nil)
		r := round{Tags: []sighting{}}
		for _, read := range reads {
			if read.Tag.Technology == event.EPCGen2 {
				read.Tag.EPC, _ = epc.Decode(read.Tag.ID, read.Tag.PC)
			}
			r.Tags = append(r.Tags, sighting{read.Tag, read.Antenna, read.Signal})
		}
		return r, err
	}).That(readers.Pauses)
}

// Names returns the commands that stand for a manual's code, for explaining a frame.
func Names(commands []readers.Command, code string) string {
	var names []string
	for _, c := range commands {
		if strings.Contains(" "+c.Codes+" ", " "+code+" ") {
			names = append(names, c.Name)
		}
	}
	if names == nil {
		return "unknown"
	}
	return strings.Join(names, "/")
}

// Raw is the arguments of raw.
type Raw struct {
	Data    event.Hex     `json:"data" len:"1..1024" secret:"true" doc:"The command code, then its payload. The driver adds the framing."`
	Timeout time.Duration `json:"timeout" default:"2s" range:"100ms..30s" doc:"How long to wait for the answer."`
}

// RawCommand declares raw. Run returns the answer's code and payload, whatever its status.
func RawCommand[D any](run func(D, Raw) ([]byte, error)) readers.Command {
	const summary = "Send any command, and return the answer without its framing. The reader is set up again afterwards."
	return readers.Declare("raw", readers.Destructive, "", summary, func(d D, a Raw) (Data, error) {
		data, err := run(d, a)
		return Data{data}, err
	}).That(readers.Reopens)
}
