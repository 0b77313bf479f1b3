package bluebox

import (
	"bytes"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

const radioPage uint8 = 0x02

// pageCommands are sections 2.9 to 2.15. Bytes whose meaning we do not know may hold the bus settings,
// so writing them is destructive.
var pageCommands = []readers.Command{
	get[general](readGeneral, "get_general_parameters", "Read the general parameters from RAM."),
	portable.Order("set_general_parameters", readers.Destructive, "2F", "Write the general parameters to ROM. The reader restarts.",
		func(d *driver, a general) error { return d.restartWith(writeGeneral, a) }).That(readers.Disconnects),
	readers.Declare("get_page", readers.Read, "3C 3E", "Read a configuration page.",
		func(d *driver, a page) (portable.Data, error) { return call[portable.Data](d, a.reads(), a.Page) }),
	portable.Order("set_page", readers.Destructive, "3F 3D", "Write a configuration page.",
		func(d *driver, a pageContent) error { return d.order(a.writes(), a.Page, a.Data) }).That(readers.Reopens),
	readers.Declare("get_radio", readers.Read, "3C 3E", "Read the RF settings of page 2.",
		func(d *driver, a memory) (radio, error) { return call[radio](d, a.reads(), radioPage) }),
	readers.Declare("set_radio", readers.Write, "3F 3D",
		"Change some RF settings of page 2, and keep the rest. Local radio rules apply.",
		(*driver).setRadio).That(readers.Pauses),
}

type (
	general struct {
		Data event.Hex `json:"data" len:"7" wire:"7" doc:"See the reader's user manual."`
	}
	memory struct {
		Memory string `json:"memory" default:"ram" enum:"ram,rom" doc:"What is in ROM outlasts a restart."`
	}
	page struct {
		Page uint8 `json:"page" doc:"0x00 to 0x0F, 0x80 to 0x87, or 0xC0 to 0xCF."`
		memory
	}
	pageContent struct {
		page
		Data event.Hex `json:"data" len:"1..240" doc:"7 bytes, 14 from page 0x80, and from page 0xC0 text that ends with 00."`
	}

	antennaBits struct {
		Antenna1 bool  `json:"antenna_1" wire:"bit=0"`
		Antenna2 bool  `json:"antenna_2" wire:"bit=1"`
		Others   uint8 `json:"-" wire:"bits=7-2"` // written back as they were
	}
	gen2Bits struct {
		Q       uint8  `json:"q" wire:"bits=7-4"`
		Session uint8  `json:"session" wire:"bits=3-2"`
		FixedQ  bool   `json:"fixed_q" wire:"bit=1"`
		Target  string `json:"target" wire:"bit=0" enum:"a,b"`
	}
	radio struct {
		Region   string `json:"region" enum:"fcc=1,etsi,brazil"`
		PowerDBm uint8  `json:"power_dbm"`
		Channel  uint8  `json:"channel"`
		antennaBits
		gen2Bits
		AllocationTime uint8 `json:"allocation_time"`
		PauseTime      uint8 `json:"pause_time"`
	}
	radioChange struct {
		memory
		Region         *string `json:"region" enum:"fcc,etsi,brazil"`
		PowerDBm       *uint8  `json:"power_dbm" range:"0..33"`
		Channel        *uint8  `json:"channel" range:"0..50" doc:"0 is the region's default."`
		Antenna1       *bool   `json:"antenna_1"`
		Antenna2       *bool   `json:"antenna_2"`
		Q              *uint8  `json:"q" range:"0..15"`
		Session        *uint8  `json:"session" range:"0..3"`
		FixedQ         *bool   `json:"fixed_q"`
		Target         *string `json:"target" enum:"a,b"`
		AllocationTime *uint8  `json:"allocation_time" doc:"In the unit of the reader's user manual; 0 is the default."`
		PauseTime      *uint8  `json:"pause_time" doc:"In the unit of the reader's user manual; 0 is the default."`
	}
)

func (m memory) reads() code {
	return map[string]code{"ram": readRAMPage, "rom": readROMPage}[m.Memory]
}
func (m memory) writes() code {
	return map[string]code{"ram": writeRAMPage, "rom": writeROMPage}[m.Memory]
}

func (p page) Check() error {
	if p.Page <= 0x0F || p.Page&^0x07 == 0x80 || p.Page&^0x0F == 0xC0 {
		return nil
	}
	return readers.BadRequest.Errorf("page: must be 0x00 to 0x0F, 0x80 to 0x87, or 0xC0 to 0xCF")
}

func (p pageContent) Check() error {
	switch err := p.page.Check(); {
	case err != nil:
		return err
	case p.Page < 0x80 && len(p.Data) != 7:
		return readers.BadRequest.Errorf("data: must have 7 bytes for this page")
	case p.Page&^0x07 == 0x80 && len(p.Data) != 14:
		return readers.BadRequest.Errorf("data: must have 14 bytes for this page")
	case p.Page >= 0xC0 && bytes.IndexByte(p.Data, 0) != len(p.Data)-1:
		return readers.BadRequest.Errorf("data: must end with its only 00 for this page")
	}
	return nil
}

// setRadio starts from the memory that it writes, so that no bit is guessed.
func (d *driver) setRadio(a radioChange) (radio, error) {
	r, err := call[radio](d, a.reads(), radioPage)
	if err != nil {
		return r, err
	}
	change(&r.Region, a.Region)
	change(&r.PowerDBm, a.PowerDBm)
	change(&r.Channel, a.Channel)
	change(&r.Antenna1, a.Antenna1)
	change(&r.Antenna2, a.Antenna2)
	change(&r.Q, a.Q)
	change(&r.Session, a.Session)
	change(&r.FixedQ, a.FixedQ)
	change(&r.Target, a.Target)
	change(&r.AllocationTime, a.AllocationTime)
	change(&r.PauseTime, a.PauseTime)
	d.volatile.radio = nil
	if err := d.order(a.writes(), radioPage, r); err != nil {
		return r, err
	}
	return r, d.watchRadio()
}

func change[T any](setting, to *T) {
	if to != nil {
		*setting = *to
	}
}
