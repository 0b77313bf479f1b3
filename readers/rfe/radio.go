package rfe

import (
	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

// radioCommands are groups 02, 04 and 06, and the radio's part of group 03.
var radioCommands = []readers.Command{
	get[attenuationRange](getAttenuation, "get_attenuation", "Read the attenuation and its maximum."),
	get[frequencyPlan](getFrequencies, "get_frequencies", "Read the frequencies in use."),
	get[sensitivityRange](getSensitivity, "get_sensitivity", "Read the receiver's sensitivity and its limits."),
	get[listenBeforeTalk](getLBT, "get_lbt", "Read the listen-before-talk settings."),
	tune[attenuation, readers.Nothing](setAttenuation, "set_attenuation", "Lower the output power."),
	tune[frequencies, readers.Nothing](setFrequencies, "set_frequencies", "Choose the frequencies. Local radio rules apply."),
	tune[sensitivity, sensitivity](setSensitivity, "set_sensitivity",
		"Set the receiver's sensitivity; returns the nearest that it can do."),
	tune[listenBeforeTalk, readers.Nothing](setLBT, "set_lbt", "Set listen-before-talk."),

	set[antennaPower](setAntennaPower, "set_antenna_power", readers.Control, "Switch the antenna on or off."),
	tune[attenuation, readers.Nothing](setAttenuationLegacy, "set_attenuation_legacy",
		"As set_attenuation, for firmware before 1.08."),
	tune[frequencies, readers.Nothing](setFrequenciesLegacy, "set_frequencies_legacy",
		"As set_frequencies, for firmware before 1.08."),
	tune[sensitivity, sensitivity](setSensitivityLegacy, "set_sensitivity_legacy",
		"As set_sensitivity, for firmware before 1.08."),
	tune[listenBeforeTalk, readers.Nothing](setLBTLegacy, "set_lbt_legacy", "As set_lbt, for firmware before 1.08."),

	tune[tagMode, readers.Nothing](setTagMode, "set_tag_mode", "Choose the kind of tag. The manual marks it as not implemented."),
	bare[tagMode](getTagMode, "get_tag_mode", "Read the kind of tag. The manual marks it as not implemented."),
	bare[tagFunctions](getTagFunctions, "get_tag_functions",
		"List the tag commands on offer. The manual marks it as not implemented."),

	tune[antennaSequence, readers.Nothing](setAntennaSequence, "set_antenna_sequence",
		"Choose the antennas of the cyclic inventory, and the time on each."),
	get[antennaSequence](getAntennaSequence, "get_antenna_sequence", "Read the antenna sequence."),
	portable.Order("set_working_antenna", readers.Write, "06-03",
		"Choose the antenna for commands to a tag.", (*driver).setWorkingAntenna).That(readers.Pauses),
	get[antenna](getWorkingAntenna, "get_working_antenna", "Read the antenna for commands to a tag."),
}

// tune declares a radio setting, which the next inventory takes up.
func tune[A, R any](c code, name, summary string) readers.Command {
	return command[A, R](c, name, readers.Write, summary).That(readers.Pauses)
}

type (
	attenuation struct {
		DB uint16 `json:"attenuation_db"`
	}
	attenuationRange struct {
		MaxDB uint16 `json:"max_db"`
		attenuation
	}
	hopping struct {
		Hopping string `json:"hopping" enum:"in_order,random"`
	}
	channels struct {
		KHz []uint32 `json:"frequencies_khz" len:"1..84" range:"1..16777215" wire:"count,3"`
	}
	frequencies struct {
		hopping
		channels
	}
	frequencyPlan struct {
		hopping
		MaxCount uint8 `json:"max_count"`
		channels
	}
	sensitivity struct {
		DBm int16 `json:"sensitivity_dbm"`
	}
	sensitivityRange struct {
		MaxDBm int16 `json:"max_dbm"`
		MinDBm int16 `json:"min_dbm"`
		sensitivity
	}
	listenBeforeTalk struct {
		ListenMS        uint16 `json:"listen_ms"`
		IdleMS          uint16 `json:"idle_ms"`
		MaxAllocationMS uint16 `json:"max_allocation_ms"`
		ThresholdDBm    int16  `json:"threshold_dbm"`
	}
	antennaPower struct {
		On bool `json:"on"`
	}
	tagMode struct {
		Mode string `json:"mode" enum:"iso18000_6b=0x40,epc_gen2,active_learn=0xC0,active_normal"`
	}
	tagFunctions struct {
		Codes []event.Hex `json:"codes" wire:"count,2"`
	}
	antenna struct {
		Antenna uint8 `json:"antenna" range:"1..255"`
	}
	antennaTurn struct {
		antenna
		TimeMS uint32 `json:"time_ms"`
	}
	antennaSequence struct {
		Sequence []antennaTurn `json:"sequence" len:"1..50" wire:"count"`
	}
)
