package refine

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/refine/survey"
)

// surveyLife is how long after the last look a Reader goes on recording signals.
const surveyLife = 30 * time.Second

// Look starts to record signals, or goes on with that, and reports which. It must come just before InView and Describe.
func (r *Reader) Look(now time.Time) (started bool) {
	if started = r.survey == nil; started {
		r.survey = survey.New(now)
	}
	r.surveyEnds = now.Add(surveyLife)
	r.plan(now)
	return started
}

// Sighting is what a tag in view is searched and sorted by.
type Sighting struct {
	ID      string
	Rate    float64
	DBm     float64 // the strongest antenna's, or -Inf
	LeftOut bool
}

// InView returns the tags that are present or have just been read, in no order, and sums them up by antenna.
// Their rates and signals are those of one antenna, or with 0 of all. Incomplete says that some signals are missing.
func (r *Reader) InView(antenna int, now time.Time) (tags []Sighting, antennas []envelope.AntennaView, incomplete bool) {
	sums := map[int]envelope.AntennaView{}
	for number, state := range r.antennas {
		sums[number] = envelope.AntennaView{Lost: state.lost}
	}
	for number := range r.config.Antennas {
		sums[int(number)] = envelope.AntennaView{Lost: r.antennas[int(number)].lost}
	}
	var tracks []envelope.TrackView
	for id, tag := range r.survey.All() {
		var leftOut string
		if tracks, leftOut = r.survey.Describe(tracks[:0], tag, false, now); len(tracks) == 0 && !r.Tracker.Has(id) {
			continue
		}
		s := Sighting{ID: id, DBm: math.Inf(-1), LeftOut: leftOut != ""}
		for _, t := range tracks {
			sum := sums[t.Antenna]
			sum.Tags, sum.Rate = sum.Tags+1, sum.Rate+t.Rate
			sums[t.Antenna] = sum
			if antenna == 0 || antenna == t.Antenna {
				if s.Rate += t.Rate; t.Signal.RSSI.Valid {
					s.DBm = max(s.DBm, t.Signal.RSSI.Float())
				}
			}
		}
		tags = append(tags, s)
	}
	for id := range r.Tracker.IDs {
		if r.survey.Find(id) == nil {
			tags = append(tags, Sighting{ID: id, DBm: math.Inf(-1)})
		}
	}
	for _, number := range slices.Sorted(maps.Keys(sums)) {
		a := sums[number]
		a.Reader, a.Antenna, a.Zone, a.Rate = r.config.Name, number, r.config.ZoneOf(number), math.Round(10*a.Rate)/10
		if least, set := r.config.MinRSSIOf(number); set {
			a.MinRSSI = &least
		}
		antennas = append(antennas, a)
	}
	return tags, antennas, r.survey.Full(now)
}

// Describe returns a tag, without its EPC decoded, if it is in view or has a history that is asked for.
func (r *Reader) Describe(id string, history bool, now time.Time) (view envelope.TagView, ok bool) {
	if tag := r.survey.Find(id); tag != nil {
		view.Tag, view.LastSeen = event.Tag{ID: event.Hex(id), Technology: tag.Technology, PC: tag.PC, TID: tag.TID}, event.At(tag.LastSeen)
		view.Antennas, view.LeftOut = r.survey.Describe(nil, tag, history, now)
	}
	if view.Antennas == nil && r.Tracker.Has(id) {
		e := r.Tracker.Entry(id)
		view = envelope.TagView{Tag: e.Tag(), LastSeen: e.LastSeen, Antennas: []envelope.TrackView{{Antenna: e.Antenna}}}
	}
	view.Reader = r.config.Name
	for i, t := range view.Antennas {
		view.Antennas[i].Zone = r.config.ZoneOf(t.Antenna)
	}
	return view, view.Antennas != nil
}
