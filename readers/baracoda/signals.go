package baracoda

import (
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// signalCommands are section 2.3.3: the LEDs and the buzzer.
var signalCommands = []readers.Command{
	portable.Beep("8A", func(d *driver) error { return d.order(opPlaySignal, playing{signal{"read"}, 1}) }),
	get[indicators](opGetIndicators, "get_indicators", "List the LEDs, and tell whether there is a buzzer."),
	get[indicatorMode](opGetIndicatorMode, "get_indicator_mode", "Tell whether the LEDs and the buzzer are in use."),
	set[newIndicatorMode](opSetIndicatorMode, "set_indicator_mode", readers.Write, "Turn the LEDs or the buzzer on or off."),
	readers.Declare("get_signal", readers.Read, "86", "Read a signal's steps.",
		func(d *driver, s signal) (steps, error) { return call[steps](d, opGetSignal, s) }),
	set[signalSteps](opSetSignal, "set_signal", readers.Write, "Define a signal's steps."),
	set[playing](opPlaySignal, "play_signal", readers.Control, "Play a signal."),
	set[signal](opStopSignal, "stop_signal", readers.Control, "Stop a signal."),
	get[beepMode](opGetBeepMode, "get_beep_mode", "Tell when and how loudly the scanner beeps."),
	set[newBeepMode](opSetBeepMode, "set_beep_mode", readers.Write, "Choose when and how loudly the scanner beeps."),
}

type (
	leds struct {
		LEDs []string `json:"leds" enum:"right_green,right_red,right_blue,left_green=4,left_red,left_blue" wire:"mask"`
	}
	indicators struct {
		leds
		Buzzer bool `json:"buzzer" wire:"bit=0"`
	}
	indicatorMode struct {
		LEDs   bool `json:"leds" wire:"bit=0"`
		Buzzer bool `json:"buzzer" wire:"bit=1"`
	}
	newIndicatorMode struct {
		LEDs   *bool `json:"leds"`
		Buzzer *bool `json:"buzzer"`
	}
	signal struct {
		Signal string `json:"signal" enum:"read,ack,nack,lost,user=13"`
	}
	step struct {
		leds
		FrequencyHz pitch  `json:"frequency_hz" default:"0" range:"0..12750" wire:"1" doc:"In steps of 50; 0 is silent."`
		DurationMS  tenths `json:"duration_ms" range:"0..25500" wire:"1" doc:"In steps of 100."`
	}
	steps struct {
		Steps []step `json:"steps" len:"0..4" wire:"count"`
	}
	signalSteps struct {
		signal
		steps
	}
	playing struct {
		signal
		Loops uint8 `json:"loops" default:"1" doc:"255 is until stop_signal."`
	}
	beepMode struct {
		Loud   bool `json:"loud" wire:"bit=0"`
		OnRead bool `json:"on_read" wire:"bit=1"`
		OnAck  bool `json:"on_ack" wire:"bit=2"`
	}
	newBeepMode struct {
		Loud   *bool `json:"loud"`
		OnRead *bool `json:"on_read"`
		OnAck  *bool `json:"on_ack"`
	}
)

func (m newIndicatorMode) AppendBinary(b []byte) ([]byte, error) {
	return append(b, selection(6, m.LEDs, m.Buzzer)), nil
}

func (m newBeepMode) AppendBinary(b []byte) ([]byte, error) {
	return append(b, selection(5, m.Loud, m.OnRead, m.OnAck)), nil
}

// pitch is hertz, sent in units of 50.
type pitch uint16

func (p pitch) AppendBinary(b []byte) ([]byte, error) { return append(b, byte((p+25)/50)), nil }

func (p *pitch) UnmarshalBinary(b []byte) error {
	*p = pitch(b[0]) * 50
	return nil
}

// tenths is milliseconds, sent in units of 100.
type tenths uint16

func (t tenths) AppendBinary(b []byte) ([]byte, error) { return append(b, byte((t+50)/100)), nil }

func (t *tenths) UnmarshalBinary(b []byte) error {
	*t = tenths(b[0]) * 100
	return nil
}
