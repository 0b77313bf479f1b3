package agent

import (
	"testing"
	"testing/synctest"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/readers"
)

func TestTagsInViewAreSearchedSortedAndPaged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRig(t, "min_rssi_dbm = -70")
		pipelines := map[string]*pipeline{"dock": b.pipeline}
		hear := func(id string, antenna, reads int, dBm int16) {
			e := read(id, antenna)
			e.Count, e.Signal.RSSI = reads, event.Hundredths(100*dBm)
			b.Emit(e)
		}
		hear("", 1, 1, -40) // before anyone looks, so it has no signal
		if got, _ := tagsInView(pipelines, envelope.TagQuery{}); got.Total != 1 || len(got.Tags) != 0 || got.Next != "" {
			t.Errorf("the first look gave %+v", got)
		}
		hear("0A", 1, 9, -75)
		hear("0B", 1, 1, -60)
		hear("0B", 2, 1, -45)
		hear(product, 1, 3, -50)
		const sgtin = "," + product
		for _, c := range []struct {
			q    envelope.TagQuery
			want string
		}{
			{envelope.TagQuery{}, ",,0A,0B" + sgtin},
			{envelope.TagQuery{Sort: "signal"}, ",0B" + sgtin + ",0A,"},
			{envelope.TagQuery{Sort: "signal", Antenna: 1, Reverse: true}, ",,0A,0B" + sgtin},
			{envelope.TagQuery{Sort: "rate"}, ",0A" + sgtin + ",0B,"},
			{envelope.TagQuery{LeftOut: true}, ",0A"},
			{envelope.TagQuery{Search: " 0b "}, ",0B"},
			{envelope.TagQuery{Search: "80614141123458"}, sgtin},
			{envelope.TagQuery{Search: "812345.6789"}, sgtin},
			{envelope.TagQuery{Tag: event.Hex{0x0B}}, ",0B"},
			{envelope.TagQuery{Tag: event.Hex{0x0C}}, ""},
		} {
			var got string
			for q, more := c.q, true; more; more = q.After != "" {
				q.Limit = 1
				page, err := tagsInView(pipelines, q)
				if err != nil {
					t.Fatal(q, err)
				}
				for _, tag := range page.Tags {
					got += "," + tag.ID.String()
				}
				q.After = page.Next
			}
			if got != c.want {
				t.Errorf("%+v gave %s, want %s", c.q, got, c.want)
			}
		}
		if _, err := tagsInView(pipelines, envelope.TagQuery{After: "100"}); readers.AsError(err).Code != readers.BadRequest {
			t.Errorf("a made-up cursor gave %v", err)
		}
	})
}
