package web

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/schema"
	"github.com/rfid-agent/rfid-agent/internal/sheet"
	"github.com/rfid-agent/rfid-agent/readers"
)

// csvPage is how many tags a download takes from the agent at a time.
const csvPage = 10_000

func tagRoutes(a Agent) routes {
	return routes{
		"GET /api/tags": func(w http.ResponseWriter, r *http.Request) {
			q, err := tagQuery(r)
			var page envelope.TagsInView
			if err == nil {
				page, err = a.TagsInView(q)
			}
			if err != nil {
				refuseQuery(w, err)
				return
			}
			writeJSON(w, http.StatusOK, page)
		},
		"GET /api/tags.csv": func(w http.ResponseWriter, r *http.Request) { downloadTags(w, r, a) },
	}
}

func tagQuery(r *http.Request) (q envelope.TagQuery, err error) {
	given := map[string]any{}
	for key, values := range r.URL.Query() {
		if values[0] != "" {
			given[key] = schema.Untyped(values[0])
		}
	}
	if problems := schema.Fill(&q, given, ""); problems != nil {
		return q, problems[0]
	}
	return q, nil
}

func refuseQuery(w http.ResponseWriter, err error) {
	status := http.StatusBadRequest
	if readers.AsError(err).Code == readers.UnknownReader {
		status = http.StatusNotFound
	}
	http.Error(w, err.Error(), status)
}

// downloadTags writes all the tags that a query matches. It goes by id, since a signal may change between two pages.
func downloadTags(w http.ResponseWriter, r *http.Request, a Agent) {
	q, err := tagQuery(r)
	q.Sort, q.Limit = "id", csvPage
	var page envelope.TagsInView
	if err == nil {
		page, err = a.TagsInView(q)
	}
	if err != nil {
		refuseQuery(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	w.Header().Set("Content-Disposition", `attachment; filename="tags.csv"`)
	fmt.Fprint(w, sheet.BOM)
	rows := csv.NewWriter(w) // it keeps its first error
	_ = rows.Write([]string{"reader", "id", "tid", "uri", "gtin", "antenna", "zone", "reads_per_s", "rssi_dbm", "left_out", "last_seen"})
	for {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
		for _, tag := range page.Tags {
			for _, track := range tag.Antennas {
				_ = rows.Write(csvRow(&tag, &track))
			}
		}
		if rows.Flush(); page.Next == "" || rows.Error() != nil {
			return
		}
		q.After = page.Next
		if page, err = a.TagsInView(q); err != nil {
			panic(http.ErrAbortHandler) // a reload has removed the reader, and half a file must not pass for a whole one
		}
	}
}

func csvRow(tag *envelope.TagView, track *envelope.TrackView) []string {
	var antenna, dBm string
	if track.Antenna != 0 {
		antenna = strconv.Itoa(track.Antenna)
	}
	if signal := track.Signal.RSSI; signal.Valid {
		dBm = fmt.Sprint(signal.Float())
	}
	leftOut := tag.LeftOut
	if leftOut == "" && track.Weak {
		leftOut = "min_rssi_dbm"
	}
	return []string{
		sheet.Text(tag.Reader), sheet.Text(tag.ID.String()), sheet.Text(tag.TID.String()), sheet.Text(tag.EPC.URI), sheet.Text(tag.EPC.GTIN),
		antenna, sheet.Text(track.Zone), fmt.Sprint(track.Rate), dBm, leftOut, tag.LastSeen.UTC().Format("2006-01-02T15:04:05.000Z"),
	}
}
