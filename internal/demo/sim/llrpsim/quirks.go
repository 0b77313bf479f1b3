package llrpsim

import "time"

// The manufacturers. An Impinj and a Zebra have their maker's extensions and habits.
const (
	Impinj = 25882
	Zebra  = 161
	Plain  = 32473 // the number that IANA keeps for examples
)

// Quirks are the ways in which readers differ. The zero value is a quick Impinj with two antennas, in a region that hops.
type Quirks struct {
	Capabilities  []byte // the body of a recorded answer, in place of the next eight fields
	Manufacturer  int
	Antennas      int  // ports
	FixedChannels bool // it does not hop
	HopTable      int  // the id of its table, if that is not 1
	PowerFromZero bool // the power table's first index is 0
	NoClock       bool // it gives its uptime
	NoHolding     bool // it cannot hold reports
	NoGPIO        bool

	AllConnected   bool          // else only the first two ports have an antenna
	AntennaCheck   time.Duration // for which it takes no other request when it is asked for its antennas' states
	ReportDelay    time.Duration // answers and events overtake reports by this much
	UnsetClock     bool          // it starts in January 2000
	ClockAhead     time.Duration
	NoExtensions   bool // it refuses its maker's
	OtherClient    bool // has the one connection
	Session        int  // the Gen2 session that it is set to
	TIDWords       int  // tags have only this much TID
	EmptyReports   bool // it reports after every round, also with no tag
	MixesEPCData   bool // every second 96-bit EPC comes as EPCData
	OnlyEPC        bool // its reports have no other field
	OmitsRepeats   bool // it leaves out each field that has not changed
	NothingToErase bool // it refuses to delete all specs when it has none
	DeleteErases   bool // deleting an ROSpec erases the reports that it has not sent
	SlowRelease    bool // held reports come a second after they are asked for
}

// LikeImpinj has the habits of Impinj's Octane LLRP guide. The guide gives no figure for the delay of reports.
func LikeImpinj() Quirks {
	return Quirks{Manufacturer: Impinj, AntennaCheck: 3 * time.Second, ReportDelay: 250 * time.Millisecond}
}

// LikeZebra has the habits that users report of an FX9600.
func LikeZebra() Quirks {
	return Quirks{Manufacturer: Zebra, Antennas: 8, AllConnected: true, PowerFromZero: true, EmptyReports: true, Session: 1}
}

// LikePlain has no extensions, and takes the liberties that the standard allows.
func LikePlain() Quirks {
	return Quirks{Manufacturer: Plain, FixedChannels: true, NoClock: true, MixesEPCData: true, OmitsRepeats: true}
}
