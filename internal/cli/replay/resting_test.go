package replay

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// told is what consumers are told about tags that are there throughout a recording.
type told struct {
	departures int // before the recording's end
	moves      []zoneChange
}

type zoneChange struct {
	second   float64
	from, to string
}

// follow replays rows of seconds, id, antenna and dBm, with location on.
func follow(t *testing.T, keys string, rows []string) (got told) {
	t.Helper()
	c := parse(t, "location.enabled = true\n"+gate+"publish = ['presence']\n"+keys)
	file := strings.NewReader("time,id,antenna,rssi\n" + strings.Join(rows, "\n"))
	var departures []event.Time
	summary, err := Run(file, c, Options{Publish: func(e *event.Event) {
		switch e.Type {
		case event.TagDeparted:
			departures = append(departures, e.Time)
		case event.TagMoved:
			got.moves = append(got.moves, zoneChange{float64(e.Time.UnixMilli()) / 1000, e.From, e.To})
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	got.departures = len(slices.DeleteFunc(departures, func(at event.Time) bool { return at.After(summary.Last) }))
	return got
}

// shelf is a model of tags at rest before a reader that takes its antennas in turn. Each antenna hears a tag at
// between -72 and -63 dBm, in bursts of up to 25 reads, and a weaker one gives fewer reads and misses more turns.
type shelf struct {
	antennas     int
	cycle, burst float64 // seconds; a burst lies anywhere in its antenna's second
	overlap      float64 // the chance that an antenna other than its own hears a tag at all
	missed       float64 // the mean share of turns that miss a tag
	lasting      float64 // the chance that a turn goes as the last one did
	noise        float64 // dB, between bursts; 0 for a reader without dBm
	mostReads    float64
}

const shelfTags, shelfSeconds = 8, 46 * 60

func (s shelf) record(random *rand.Rand) (rows []string) {
	type read struct {
		at  float64
		row string
	}
	var reads []read
	for tag := range shelfTags {
		for antenna := range s.antennas {
			if antenna != tag%s.antennas && random.Float64() > s.overlap {
				continue
			}
			strength, misses := random.Float64(), false
			for turn := s.cycle * float64(antenna) / float64(s.antennas); turn < shelfSeconds; turn += s.cycle {
				if random.Float64() >= s.lasting {
					misses = random.Float64() < 2*s.missed*(1-strength)
				}
				if misses {
					continue
				}
				began, dBm := turn+random.Float64()*(1-s.burst), -72+9*strength+s.noise*random.NormFloat64()
				for range 1 + int(random.Float64()*s.mostReads*strength) {
					at, signal := began+random.Float64()*s.burst, ""
					if s.noise > 0 {
						signal = fmt.Sprintf("%.1f", dBm+random.NormFloat64())
					}
					reads = append(reads, read{at, fmt.Sprintf("%.3f,AB%02X,%d,%s", at, tag, antenna+1, signal)})
				}
			}
		}
	}
	slices.SortFunc(reads, func(a, b read) int { return cmp.Compare(a.at, b.at) })
	for _, r := range reads {
		rows = append(rows, r.row)
	}
	return rows
}

func TestRestingTagsStayWhereTheyAre(t *testing.T) {
	const zones = "antennas = { 1 = 'a', 2 = 'b', 3 = 'c', 4 = 'd', 5 = 'e', 6 = 'f', 7 = 'g', 8 = 'h' }\n"
	for name, c := range map[string]struct {
		shelf
		mostDepartures, mostMoves int
	}{
		"few missed turns":          {shelf{4, 5, 1, 0.4, 0.02, 0, 1.5, 25}, 3, 3},
		"short bursts that overlap": {shelf{4, 5, 0.2, 1, 0.05, 0, 4, 25}, 1, 3},
		"misses that last":          {shelf{4, 5, 1, 0.5, 0.1, 0.4, 2.5, 25}, 9, 14},
		"weak tags":                 {shelf{4, 5, 1, 0.4, 0.45, 0, 2, 10}, 18, 28},
		"single reads":              {shelf{4, 4.8, 1, 0.4, 0.03, 0, 2, 2}, 4, 3},
		"no dBm":                    {shelf{4, 5, 1, 0.7, 0.1, 0, 0, 25}, 3, 3},
		"eight antennas":            {shelf{8, 9, 1, 0.2, 0.05, 0, 2, 25}, 10, 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := follow(t, zones, c.record(rand.New(rand.NewPCG(1, 2))))
			moves := slices.DeleteFunc(got.moves, func(m zoneChange) bool { return m.from == "" || m.second > shelfSeconds })
			t.Logf("%d false departures, %d false moves", got.departures, len(moves))
			if got.departures > c.mostDepartures || len(moves) > c.mostMoves {
				t.Errorf("want at most %d and %d", c.mostDepartures, c.mostMoves)
			}
		})
	}
}

// stay is a time that the wearer spent in the bed or the chair, by the data's own labels.
type stay struct {
	zone  string
	began float64
}

// readTrial returns a trial's reads, and its stays in order.
func readTrial(t *testing.T, path string) (rows []string, stays []stay) {
	const seconds, antenna, dBm, activity, inChair, walking = 0, 4, 5, 8, "2", "4"
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.FieldsSeq(string(text)) {
		cells, zone := strings.Split(line, ","), "bed"
		rows = append(rows, strings.Join([]string{cells[seconds], "AB", cells[antenna], cells[dBm]}, ","))
		if cells[activity] == inChair {
			zone = "chair"
		}
		if cells[activity] != walking && (stays == nil || stays[len(stays)-1].zone != zone) {
			began, _ := strconv.ParseFloat(cells[seconds], 64)
			stays = append(stays, stay{zone, began})
		}
	}
	return rows, stays
}

// A move counts as found if the tag is in the new zone at some time between the start of that stay and the next.
func TestAWornTagBetweenBedAndChair(t *testing.T) {
	const folder = "reads/bed-and-chair/"
	testenv.Data(t, folder+"README.txt")
	var departures, moves, found int
	for room, chair := range map[string]string{"S1": "2", "S2": "1"} {
		trials, _ := filepath.Glob(filepath.Join(os.Getenv("RFID_AGENT_TESTDATA"), folder, room+"_Dataset", "d*"))
		for _, path := range trials {
			rows, stays := readTrial(t, path)
			got := follow(t, "zone = 'bed'\nantennas = { "+chair+" = 'chair' }\n", rows)
			departures += got.departures
			for i := 1; i < len(stays); i++ {
				var in bool
				for _, m := range got.moves {
					if m.second <= stays[i].began {
						in = m.to == stays[i].zone
					} else if i+1 == len(stays) || m.second <= stays[i+1].began {
						in = in || m.to == stays[i].zone
					}
				}
				if moves++; in {
					found++
				}
			}
		}
	}
	t.Logf("%d false departures; %d of %d moves found", departures, found, moves)
	if departures > 160 || found < 116 || moves != 122 {
		t.Error("want at most 160, and at least 116 of 122")
	}
}
