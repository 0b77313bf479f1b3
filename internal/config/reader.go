package config

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/refine/epc"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/topics"
)

// Reader is one [readers.NAME] table. Its pointers are nil only until the defaults are filled in.
type Reader struct {
	Name     string
	Protocol *readers.Protocol
	Options  any // the protocol's own keys
	Bus      Bus
	Adaptive bool // depart_after is not set, so the wait fits each tag

	ProtocolName string `json:"protocol" doc:"One of those in the README's table, such as rfe."`
	Link
	Inventory   bool           `json:"inventory" default:"true" doc:"false leaves scanning to the button, the trigger or a command."`
	Allow       *readers.Level `json:"allow" enum:"none,read,control,write,destructive" doc:"Overrides commands.allow."`
	Dedupe      *time.Duration `json:"dedupe" range:"0s..24h" doc:"Fold repeats within this; 0s publishes every read. The default is 1s, and 0s for handhelds."`
	DepartAfter *time.Duration `json:"depart_after" range:"0s..24h" doc:"The silence after which a tag has left; 0s turns presence off. By default it is 5s, or up to a minute for a tag that is read seldom, and 0s for handhelds."`
	MaxTags     int            `json:"max_tags" default:"100000" range:"1..10000000" doc:"Tags tracked for dedupe and presence."`
	Include     []epc.Pattern  `json:"include,omitempty" doc:"Publish only tags that match a hex prefix or EPC pattern."`
	Exclude     []epc.Pattern  `json:"exclude,omitempty" doc:"Leave out tags that match."`
	MinSignal
	Publish       []string          `json:"publish" default:"reads,presence" enum:"reads,presence" doc:"Leave one out to keep its events off the spool and the wire. Stored scans and barcodes are always published."`
	Zone          string            `json:"zone,omitempty" doc:"The zone of the antennas that antennas does not name."`
	Antennas      map[uint8]string  `json:"antennas,omitempty" doc:"Zone names by antenna number."`
	Labels        map[string]string `json:"labels,omitempty" doc:"Added to every event."`
	InputDebounce time.Duration     `json:"input_debounce" default:"0s" range:"0s..1m" doc:"A digital input must keep a new level this long before the change counts."`
	OnConnect     []Action          `json:"on_connect,omitempty" doc:"Commands to run after every connect and restart, before scanning starts."`
	Timezone      TimeZone          `json:"timezone" default:"UTC" doc:"Of the reader's clock, such as Europe/Berlin."`
	SyncClock     bool              `json:"sync_clock" default:"true" doc:"Keep the reader's clock set."`
}

func (l *loader) addReader(c *Config, name string, table map[string]any) {
	r, path := Reader{Name: name}, "readers."+name
	var err error
	if r.Protocol, err = schema.Pick(fmt.Sprint(table["protocol"]), l.protocols, func(p *readers.Protocol) string { return p.Name }); err != nil {
		// Any protocol's keys may be meant, so none of them is called unknown.
		others := []any{new(Bus)}
		for _, p := range l.protocols {
			others = append(others, p.Options())
		}
		l.problems = append(l.problems, schema.Fill(&r, table, path, others...)...)
		l.refuse(path+".protocol", "%v", err)
		return
	}
	r.Options = r.Protocol.Options()
	own := append([]any{r.Options}, r.linkKeys()...)
	l.problems = append(l.problems, schema.Fill(&r, table, path, own...)...)

	dedupe, departAfter := time.Second, 5*time.Second
	if r.Handheld() {
		dedupe, departAfter = 0, 0
	}
	r.ProtocolName = r.Protocol.Name
	l.completeLink(&r)
	r.Adaptive = r.DepartAfter == nil
	r.Dedupe, r.DepartAfter = cmp.Or(r.Dedupe, &dedupe), cmp.Or(r.DepartAfter, &departAfter)
	r.Allow = cmp.Or(r.Allow, &c.Commands.Allow)
	c.Readers = append(c.Readers, r)
}

func (l *loader) checkReader(r Reader) {
	const shortestAbsence = 300 * time.Millisecond
	path := "readers." + r.Name
	if !topics.ValidName(r.Name) {
		l.refuse(path, "the name "+nameRule, topics.SafeName(r.Name))
	}
	if *r.DepartAfter > 0 && *r.DepartAfter < shortestAbsence {
		l.refuse(path+".depart_after", `must be at least "%s", or "0s" for no presence`, shortestAbsence)
	}
	if slices.Equal(r.Publish, []string{"presence"}) && *r.DepartAfter == 0 {
		l.refuse(path+".publish", `has only "presence", which is off for this reader; set depart_after, or add "reads"`)
	}
	l.checkMinSignal(path, r.MinSignal)
	for i, action := range r.OnConnect {
		actionPath := fmt.Sprintf("%s.on_connect[%d]", path, i)
		if _, err := action.Prepare(r.Protocol); err != nil {
			l.refuse(actionPath, "%v", err)
		} else if declared, _ := catalog.Find(r.Protocol, action.Command); declared.Effect == readers.Disconnects {
			l.refuse(actionPath, "%s ends the connection, so it would run again and again; leave it out", action.Command)
		}
	}
}

// Handheld reports whether the reader gives one read for each scan, and so cannot tell whether a tag has stayed.
func (r Reader) Handheld() bool {
	options, ok := r.Options.(interface{ Repeats() bool })
	repeats := ok && options.Repeats()
	return r.Protocol.Handheld && !repeats
}

// PublishesReads reports whether live tag reads are published.
func (r Reader) PublishesReads() bool { return slices.Contains(r.Publish, "reads") }

// PublishesPresence reports whether arrivals and departures are published.
func (r Reader) PublishesPresence() bool {
	return *r.DepartAfter > 0 && slices.Contains(r.Publish, "presence")
}

// ZoneOf returns the zone of an antenna, or "" if it has none. Antenna 0 stands for one that was not reported.
func (r *Reader) ZoneOf(antenna int) string {
	if zone, named := r.Antennas[uint8(antenna)]; named && antenna > 0 && antenna <= math.MaxUint8 {
		return zone
	}
	return r.Zone
}

// Presets returns the on_connect commands, ready to run.
func (r Reader) Presets() (presets []readers.Preset) {
	for _, action := range r.OnConnect {
		call, _ := action.Prepare(r.Protocol) // it was checked with the config
		presets = append(presets, readers.Preset{Name: action.Command, Call: call})
	}
	return presets
}
