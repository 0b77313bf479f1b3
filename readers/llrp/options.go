package llrp

import (
	"encoding/hex"
	"errors"
	"strings"
	"time"
)

type options struct {
	coverage
	Session     *uint8        `json:"session" range:"0..3" doc:"The Gen2 session. The default is 0, or with presence off as the reader is set."`
	ReaderMode  *uint16       `json:"reader_mode" doc:"The id of one of the reader's modes, which trade speed for range. The default is as the reader is set."`
	Population  *uint16       `json:"tag_population" range:"1..65535" doc:"How many tags to expect in the field. The default is as the reader is set."`
	SearchMode  string        `json:"search_mode,omitempty" enum:"single_target,dual_target,tag_focus,dual_target_reset" doc:"Impinj only. The default is dual_target, or with presence off as the reader is set."`
	Channels    []uint32      `json:"channels_khz,omitempty" doc:"The frequencies to use, where the region has fixed ones. Only Impinj takes more than one."`
	Sensitivity *int          `json:"sensitivity_db" doc:"Makes the receiver this much less sensitive than it can be."`
	Prefixes    []prefix      `json:"epc_prefixes,omitempty" doc:"Only tags whose EPC starts with one of these hex digits answer the reader."`
	ReadTID     bool          `json:"read_tid" default:"false" doc:"Read the TID with each tag, which slows the inventory."`
	TIDWords    uint16        `json:"tid_words" default:"6" range:"2..32" doc:"How many 16-bit words of the TID to read."`
	FastID      bool          `json:"fast_id" default:"false" doc:"Impinj only. Tags send their TID with their EPC, which is faster than read_tid."`
	UserWords   uint16        `json:"user_words" default:"0" range:"0..32" doc:"How many 16-bit words of user memory to read with each tag."`
	UserFirst   uint16        `json:"user_first_word" default:"0" doc:"Where in user memory those words start."`
	Phase       bool          `json:"phase" default:"false" doc:"Impinj and Zebra only. Report the phase of each read."`
	Doppler     bool          `json:"doppler" default:"false" doc:"Impinj only. Report the Doppler shift of each read."`
	HoldReports bool          `json:"hold_reports" default:"true" doc:"Have the reader keep its reads while the link is lost."`
	KeepAlive   time.Duration `json:"keep_alive" default:"2s" range:"1s..1m" doc:"How often the reader checks the link."`
}

// coverage is the keys that set_radio can change.
type coverage struct {
	Power        *float64           `json:"power_dbm" doc:"The transmit power. The default is as the reader is set."`
	AntennaPower map[uint16]float64 `json:"antenna_power_dbm,omitempty" doc:"The power of single antennas, by number. It overrides power_dbm."`
	UseAntennas  []uint16           `json:"use_antennas,omitempty" range:"1..255" doc:"The antennas to scan with. The default is all."`
}

// prefix is the start of an EPC, in whole hex digits.
type prefix struct {
	bits int
	data []byte
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *prefix) UnmarshalText(text []byte) error {
	digits := strings.TrimSuffix(strings.TrimSpace(string(text)), "*") // as in the key include
	data, err := hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))
	if err != nil || len(data) == 0 || len(data) > longestMask {
		return errors.New(`must be 1 to 60 hex digits, such as "3074"`)
	}
	*p = prefix{4 * len(digits), data}
	return nil
}
