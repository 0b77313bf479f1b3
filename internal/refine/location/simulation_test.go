package location

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

var (
	simulatedTime = flag.Duration("site.time", 40*time.Second, "how long the simulated site runs")
	simulatedSeed = flag.Uint64("site.seed", 1, "the seed of the simulated site")
	inset         = flag.Float64("site.inset", 1.5, "the least distance from a border, in metres, at which a moved tag is put down")
	roundsASecond = flag.Int("site.rounds", 5, "the inventory rounds that each simulated antenna runs in a second")
)

// The site is a floor of 4 by 4 square zones, with one antenna on its own reader above the middle of each.
const (
	side        = 4
	zoneWidth   = 6.0   // m
	height      = 3.0   // m, of an antenna above the tags
	noise       = 6.0   // dB, the standard deviation of each read
	sensitivity = -68.0 // dBm
	collisions  = 0.1   // the share of audible tags that a round misses all the same
	strayShare  = 0.1   // of all reads
	halfway     = 0.05  // the share of tags that start exactly on a border
	meanStay    = 3 * time.Minute
)

// plan is how the site's antennas read, and how that is scored.
type plan struct {
	tags          int
	roundsASecond int
	warmUp        time.Duration // in which nothing moves, and nothing is scored
	inTime        time.Duration

	// With a cycle, each antenna reads for one dwell in it. A tag's signal is then off by the same amount
	// throughout a turn, as on one radio channel, and some turns miss the tag altogether.
	cycle, dwell time.Duration
	turnNoise    float64 // dB
	missedTurns  float64
}

func middle(zone int) (x, y float64) {
	return (float64(zone%side) + 0.5) * zoneWidth, (float64(zone/side) + 0.5) * zoneWidth
}

// meanSignal is that of a patch antenna with a beam of 70 degrees, on the way to the tag and back. It is -46 dBm
// below the antenna, -62 dBm at the middle of a border, -70 dBm in a corner and -80 dBm below the next antenna.
func meanSignal(zone int, x, y float64) float64 {
	ax, ay := middle(zone)
	across := math.Hypot(x-ax, y-ay)
	offAxis := math.Atan2(across, height) * 180 / math.Pi / 70
	return -46 - 40*math.Log10(math.Hypot(across, height)/height) - 2*12*offAxis*offAxis
}

type audible struct {
	zone int
	dBm  float64

	turn   int64   // the last in which the antenna tried the tag
	offset float64 // dB, in that turn
}

// item is the truth about one tag.
type item struct {
	tag        event.Tag
	zone       int
	onBorder   bool
	antennas   []audible
	neighbours []int
	movedAt    time.Duration // 0 if it never has
}

func (it *item) put(x, y float64) {
	it.zone, it.onBorder, it.antennas, it.neighbours = int(y/zoneWidth)*side+int(x/zoneWidth), false, nil, nil
	ownX, ownY := middle(it.zone)
	for zone := range side * side {
		if dBm := meanSignal(zone, x, y); dBm > sensitivity-3*noise {
			it.antennas = append(it.antennas, audible{zone: zone, dBm: dBm, turn: -1})
		}
		if ax, ay := middle(zone); math.Abs(ax-ownX)+math.Abs(ay-ownY) == zoneWidth {
			it.neighbours = append(it.neighbours, zone)
		}
	}
}

// score compares what one rule reports with the truth.
type score struct {
	warmUp      time.Duration
	reported    []int  // by tag; -1 for no zone
	owed        []bool // by tag: it has moved, and that has not been reported
	delays      []time.Duration
	falseMoves  int // into a zone that the tag is not in, and any move of a tag on a border
	corrections int // of a tag that was first placed in the wrong zone, into the right one
}

func newScore(p plan) *score {
	return &score{warmUp: p.warmUp, reported: make([]int, p.tags), owed: make([]bool, p.tags)}
}

func (s *score) report(n int, it *item, zone int, now time.Duration) {
	s.reported[n] = zone
	switch {
	case now < s.warmUp:
	case zone != it.zone || it.onBorder:
		s.falseMoves++
	case s.owed[n]:
		s.owed[n], s.delays = false, append(s.delays, now-it.movedAt)
	default:
		s.corrections++
	}
}

// site feeds the same reads to a Locator and to EdgeX's rule.
type site struct {
	plan
	random       *rand.Rand
	withDBm      bool
	now          time.Duration
	items        []item
	names        []string // of the zones and their readers
	locator      *Locator
	edgeX        []edgeXTag
	ours, theirs *score
	moves        int
	reads        int
}

func newSite(p plan, withDBm bool) *site {
	s := &site{
		plan: p, random: rand.New(rand.NewPCG(*simulatedSeed, 0)), withDBm: withDBm,
		items: make([]item, p.tags), edgeX: make([]edgeXTag, p.tags), ours: newScore(p), theirs: newScore(p),
	}
	s.locator = New(nil, start, func(e *event.Event) {
		n := int(binary.BigEndian.Uint16(e.Tag.ID))
		s.ours.report(n, &s.items[n], slices.Index(s.names, e.To), s.now)
	})
	options := Options{Settle: 2 * time.Second, MaxTags: p.tags}
	for zone := range side * side {
		name := strconv.Itoa(zone)
		s.names = append(s.names, name)
		options.Readers = append(options.Readers, Reader{Name: name, DepartAfter: 5 * time.Second, Adaptive: true, Zone: func(int) string { return name }})
	}
	s.locator.Configure(options, start)
	for _, name := range s.names {
		s.locator.Watch(name, true, start)
	}
	for n := range s.items {
		it := &s.items[n]
		it.tag.ID = binary.BigEndian.AppendUint16(nil, uint16(n))
		x, y := s.random.Float64()*side*zoneWidth, s.random.Float64()*side*zoneWidth
		onBorder := s.random.Float64() < halfway
		if onBorder {
			x = float64(1+s.random.IntN(side-1)) * zoneWidth
		}
		it.put(x, y)
		it.onBorder = onBorder
	}
	return s
}

// move puts a tag down in another zone, clear of its borders. Half of the moves are to a neighbour.
func (s *site) move(n int) {
	it := &s.items[n]
	zone := (it.zone + 1 + s.random.IntN(side*side-1)) % (side * side)
	if s.random.IntN(2) == 0 {
		zone = it.neighbours[s.random.IntN(len(it.neighbours))]
	}
	x, y := middle(zone)
	offset := func() float64 { return (s.random.Float64() - 0.5) * (zoneWidth - 2**inset) }
	it.put(x+offset(), y+offset())
	it.movedAt = s.now
	s.moves++
	for _, score := range []*score{s.ours, s.theirs} {
		score.owed[n] = score.reported[n] != zone
		if !score.owed[n] {
			score.delays = append(score.delays, 0)
		}
	}
}

// round gives each antenna one try at a tag. A stray is a reflection: a neighbour hears the tag, at any strength.
func (s *site) round(n int) {
	it := &s.items[n]
	for i := range it.antennas {
		a := &it.antennas[i]
		if !s.tries(a) {
			continue
		}
		dBm := a.dBm + a.offset + noise*s.random.NormFloat64()
		if dBm < sensitivity || s.random.Float64() < collisions {
			continue
		}
		s.read(n, a.zone, dBm)
		if s.random.Float64() < strayShare/(1-strayShare) {
			zone, dBm := it.neighbours[s.random.IntN(len(it.neighbours))], sensitivity+20*s.random.Float64()
			if _, on := s.turnOf(zone); on {
				s.read(n, zone, dBm)
			}
		}
	}
}

// turnOf numbers the present or last turn of a zone's antenna, and reports whether it is reading now.
// The antennas of each square of four zones take turns, as those of one reader would.
func (s *site) turnOf(zone int) (turn int64, on bool) {
	if s.cycle == 0 {
		return 0, true
	}
	at := s.now + s.cycle*time.Duration(zone%2+zone/side%2*2)/4
	return int64(at / s.cycle), at%s.cycle < s.dwell
}

// tries reports whether an antenna has a chance to read a tag in this round.
func (s *site) tries(a *audible) bool {
	turn, on := s.turnOf(a.zone)
	if on && s.cycle > 0 && turn != a.turn {
		a.turn, a.offset = turn, s.turnNoise*s.random.NormFloat64()
		if s.random.Float64() < s.missedTurns {
			a.offset = math.Inf(-1)
		}
	}
	return on
}

func (s *site) read(n, zone int, dBm float64) {
	s.reads++
	var signal event.DBm
	if s.withDBm {
		signal = event.Hundredths(int16(100 * dBm))
	}
	s.locator.Read(s.names[zone], 1, &s.items[n].tag, signal, start.Add(s.now))
	if s.edgeX[n].read(zone, signal.Float(), s.now) {
		s.theirs.report(n, &s.items[n], zone, s.now)
	}
}

// run lets the first half of the tags move about, and leaves the others where they are.
func (s *site) run(length time.Duration) {
	round := time.Second / time.Duration(s.roundsASecond)
	var swept time.Duration
	for s.now < length {
		for n := range s.items {
			s.now += round / time.Duration(s.tags)
			mayMove := n < s.tags/2 && s.now > max(s.warmUp, s.items[n].movedAt+2*s.inTime) && s.now < length-s.inTime
			if mayMove && s.random.Float64() < round.Seconds()/meanStay.Seconds() {
				s.move(n)
			}
			s.round(n)
			if s.now-swept >= SweepInterval {
				swept = s.now
				s.locator.Sweep(start.Add(s.now))
			}
		}
	}
}

// result returns the share of real moves that were reported in time, and the false moves in 100 tag-hours.
func (s *site) result(score *score) (share, falseRate float64, text string) {
	slices.Sort(score.delays)
	timely, _ := slices.BinarySearch(score.delays, s.inTime+1)
	tagHours := float64(s.tags) * (s.now - s.warmUp).Hours()
	share, falseRate = float64(timely)/float64(s.moves), 100*float64(score.falseMoves)/tagHours
	var median time.Duration
	if len(score.delays) > 0 {
		median = score.delays[len(score.delays)/2].Round(100 * time.Millisecond)
	}
	return share, falseRate, fmt.Sprintf(
		"%.2f%% of %d moves within %s (median %s); %d false moves in %.0f tag-hours (%.2f in 100); %d corrections",
		100*share, s.moves, s.inTime, median, score.falseMoves, tagHours, falseRate, score.corrections)
}

// simulate runs the site with and without dBm. It wants a share of the moves in time, and fewer false ones in 100 tag-hours.
func simulate(t *testing.T, p plan, length time.Duration, shareWithDBm, shareWithout, wantFalse float64) {
	for name, withDBm := range map[string]bool{"with dBm": true, "without dBm": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, wantShare := newSite(p, withDBm), shareWithout
			if withDBm {
				wantShare = shareWithDBm
			}
			s.run(length)
			share, falseRate, ours := s.result(s.ours)
			_, _, theirs := s.result(s.theirs)
			t.Logf("%d reads\nthis agent:   %s\nEdgeX's rule: %s", s.reads, ours, theirs)
			if share < wantShare || falseRate >= wantFalse {
				t.Errorf("want %g%% of moves in time, and under %g false moves in 100 tag-hours", 100*wantShare, wantFalse)
			}
		})
	}
}

func TestSimulatedSite(t *testing.T) {
	simulate(t, plan{tags: 2000, roundsASecond: *roundsASecond, warmUp: 10 * time.Second, inTime: 5 * time.Second}, *simulatedTime, 0.99, 0.99, 1)
}

// The site runs ten times as long as -site.time says, with a tenth of the tags.
func TestSiteWhoseAntennasTakeTurns(t *testing.T) {
	simulate(t, plan{
		tags: 200, roundsASecond: 10, warmUp: 30 * time.Second, inTime: time.Minute,
		cycle: 5 * time.Second, dwell: time.Second, turnNoise: 3, missedTurns: 0.1,
	}, 10**simulatedTime, 0.95, 0.8, 200)
}
