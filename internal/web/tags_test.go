package web

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/sheet"
	"github.com/rfid-agent/rfid-agent/readers"
)

// TagsInView has two pages, of one tag each. The reader gone is removed between them.
func (fixed) TagsInView(q envelope.TagQuery) (envelope.TagsInView, error) {
	if q.Reader == "attic" || q.Reader == "gone" && q.After != "" {
		return envelope.TagsInView{}, readers.UnknownReader.Errorf("this agent has no such reader")
	}
	page := envelope.TagsInView{Total: 2, Antennas: []envelope.AntennaView{{Reader: "dock", Antenna: 1, MinRSSI: new(-70.0), Tags: 2, Rate: 8}}}
	tag := envelope.TagView{Reader: "dock", LastSeen: event.At(time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC))}
	if q.After == "" {
		page.Next, tag.Tag = "more", event.Tag{ID: event.Hex{0x00, 0x12, 0xE3}, Technology: event.EPCGen2}
		tag.Antennas = []envelope.TrackView{
			{Antenna: 1, Zone: "=1+1", Rate: 7.5, Signal: event.Signal{RSSI: event.Hundredths(-5550)}, History: []envelope.SecondView{{Age: 1, Reads: 7}}},
			{Antenna: 2, Rate: 0.5, Signal: event.Signal{RSSI: event.Hundredths(-7500)}, Weak: true},
		}
	} else {
		tag.Tag, tag.LeftOut, tag.Antennas = event.Tag{ID: event.Hex{0xAB}, Technology: event.ISO15693}, "exclude", []envelope.TrackView{{}}
	}
	page.Tags = []envelope.TagView{tag}
	return page, nil
}

func TestTagsDownloadWholeAndAsText(t *testing.T) {
	response, err := http.Get(serve(t, config.HTTP{}, `{}`) + "/api/tags.csv?reader=dock&search=")
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		sheet.BOM + "reader,id,tid,uri,gtin,antenna,zone,reads_per_s,rssi_dbm,left_out,last_seen",
		`dock,"=""0012E3""",,,,1,'=1+1,7.5,-55.5,,2026-03-01T09:30:00.000Z`,
		`dock,"=""0012E3""",,,,2,,0.5,-75,min_rssi_dbm,2026-03-01T09:30:00.000Z`,
		`dock,AB,,,,,,0,,exclude,2026-03-01T09:30:00.000Z`,
	}
	if got := strings.Fields(string(documented(t, "GET /api/tags.csv", response))); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestADownloadThatIsCutShortFails(t *testing.T) {
	if response, err := http.Get(serve(t, config.HTTP{}, `{}`) + "/api/tags.csv?reader=gone"); err == nil {
		response.Body.Close()
		t.Errorf("got %s", response.Status)
	}
}

func TestAWrongQueryForTagsSaysWhatIsWrong(t *testing.T) {
	base := serve(t, config.HTTP{}, `{}`)
	for query, want := range map[string]string{
		"reader=attic": "404 Not Found this agent has no such reader",
		"limit=5000":   "400 Bad Request limit: must be",
		"sort=rssi":    "400 Bad Request sort: ",
		"tag=xyz":      "400 Bad Request tag: must be hex",
		"serach=30":    `400 Bad Request serach: is not known; did you mean "search"?`,
	} {
		for _, path := range []string{"/api/tags", "/api/tags.csv"} {
			response, err := http.Get(base + path + "?" + query)
			if err != nil {
				t.Fatal(err)
			}
			if got := response.Status + " " + string(documented(t, "GET "+path, response)); !strings.HasPrefix(got, want) {
				t.Errorf("%s?%s gave %q, want %q", path, query, got, want)
			}
		}
	}
}
