package portal

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

var (
	passOut = []string{"in>out", "in>out=1"}
	passIn  = []string{"out>in", "out>in=1"}
)

func TestShapesOfAVisit(t *testing.T) {
	// near is a tag that both sides hear, and one of them well.
	near := func(side int, from, to float64) []read {
		return slices.Concat(steady(side, from, to, -45), steady(1-side, from, to, -65))
	}
	between := func(from, to float64) []read {
		return slices.Concat(steady(in, from, to, -65), steady(out, from, to, -65))
	}
	for name, c := range map[string]struct {
		reads [][]read
		want  []string
	}{
		"0.9 s and then 0.7 s":      {[][]read{across(in, 0)}, passOut},
		"the other way":             {[][]read{across(out, 0)}, passIn},
		"with no dBm":               {[][]read{steady(in, 0, 1, 0), steady(out, 1, 2, 0)}, passOut},
		"with dBm on one side":      {[][]read{steady(in, 0, 1, -50), steady(out, 1, 2, 0)}, passOut},
		"with no dBm, and overlap":  {[][]read{steady(in, 0, 4, 0), steady(out, 2, 6, 0)}, passOut},
		"in 0.3 s":                  {[][]read{{{0, in, -50, 0}, {.05, in, -50, 0}, {.1, in, -50, 0}, {.2, out, -50, 0}, {.25, out, -50, 0}, {.3, out, -50, 0}}}, passOut},
		"six reads of both sides":   {[][]read{{{0, in, -38, 0}, {.4, out, -61, 0}, {.8, in, -58, 0}, {1.2, out, -57, 0}, {1.6, in, -62, 0}, {2, out, -40, 0}}}, passOut},
		"there, and back later":     {[][]read{across(in, 0), across(out, 12)}, slices.Concat(passOut, passIn)},
		"again after 12 s":          {[][]read{across(in, 0), across(in, 12)}, slices.Concat(passOut, passOut)},
		"a stay, and back in view":  {[][]read{near(in, 0, 2), near(out, 2, 30), near(in, 30, 32)}, slices.Concat(passOut, passIn)},
		"after minutes parked":      {[][]read{near(in, 0, 150), near(out, 150, 152)}, passOut},
		"with a wait in the door":   {[][]read{near(in, 0, 2), between(2, 32), near(out, 32, 34)}, passOut},
		"at the second try":         {[][]read{near(in, 0, 2), near(out, 2, 5), near(in, 5, 15), near(out, 15, 17)}, passOut},
		"parked between":            {[][]read{between(0, 150)}, nil},
		"parked on one side":        {[][]read{near(in, 0, 150)}, nil},
		"as far as the middle":      {[][]read{steady(in, 0, 2, -45), between(2, 30)}, nil},
		"turning back":              {[][]read{across(in, 0), steady(in, 1.6, 2.5, -50)}, nil},
		"turning back, and staying": {[][]read{steady(in, 0, 2, 0), steady(out, 2, 5, 0), steady(in, 5, 150, 0)}, nil},
		"strays after a peak":       {[][]read{steady(in, 0, 0.5, -45), steady(in, 0.5, 2, -65), steady(out, 1.5, 1.8, -80)}, nil},
		"weak and brief":            {[][]read{weakly(0)}, nil},
		"weak and slow":             {[][]read{steady(in, 0, 3, -70), steady(out, 3, 6, -70)}, passOut},
		"weak, with a load":         {[][]read{across(in, 0), ofTag(1, weakly(1))}, []string{"in>out", "in>out", "in>out=2"}},
		"one stray":                 {[][]read{{{0, out, -80, 0}}}, nil},
		"a stray at the end":        {[][]read{steady(in, 0, 3, -50), {{3.5, out, -80, 0}}}, nil},
		"several strays at the end": {[][]read{steady(in, 0, 2, -50), steady(out, 2, 2.5, -80)}, nil},
		"a stray before crossing":   {[][]read{{{0, out, -80, 0}}, steady(in, 2, 4, -50), steady(out, 4, 6, -50)}, passOut},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(door).play(c.reads...).end()
			if r.want(t, c.want...); r.Stats()[0].InView != 0 {
				t.Error("the tag is never forgotten")
			}
		})
	}
}

func TestWhatAPassSays(t *testing.T) {
	reads := across(in, 0)
	reads[12].dBm = -41.5
	events := newRig(door).play(reads).end().want(t, passOut...)
	const head = `"time":"2026-03-01T09:30:06.500Z","agent":"","reader":"dock","protocol":"llrp",`
	const span = `"first_seen":"2026-03-01T09:30:00.000Z","last_seen":"2026-03-01T09:30:01.500Z","from":"in","to":"out",` +
		`"portal":"door","pass":"1772357406500-1"`
	events[0].Tag.EPC = event.EPC{}
	for i, want := range []string{
		`{"v":0,"id":"","type":"tag.passed",` + head + `"tag":{"id":"3074257BF7194E4000000000","technology":"epc-gen2"},"antenna":2,` +
			`"signal":{"rssi_dbm":-41.5,"max_rssi_dbm":-41.5},"count":16,"peak_time":"2026-03-01T09:30:01.200Z",` + span + `}`,
		`{"v":0,"id":"","type":"portal.passed",` + head + span + `,"total":1,"gtins":{"80614141123458":1},"other":0}`,
	} {
		if got := string(events[i].AppendJSON(nil)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestATagThatStopsInViewIsReportedOnceWithinTenSeconds(t *testing.T) {
	r := seeded()
	var beside []float64
	for second := range 100 {
		beside = append(beside, float64(5+second))
	}
	visits := [][]read{slices.Concat(steady(in, 0, 4, 0), steady(out, 2, 100, 0))}
	for range 20 {
		visits = append(visits, scene{shape: flatTop, step: evenly}.reads(r, 100, [2][]float64{{1}, beside}))
	}
	for _, reads := range visits {
		if pass := newRig(door).play(reads).end().want(t, passOut...)[1]; pass.Time.After(at(4 + 10)) {
			t.Errorf("reported at %v", pass.Time)
		}
	}
}

// pallet has its tags cross within two seconds of each other. Every tenth has no GTIN.
func pallet(tags int) (reads []read) {
	for n := range uint32(tags) {
		tag := n
		if n%10 == 0 {
			tag += 1_000_000
		}
		reads = append(reads, ofTag(tag, across(in, 2*float64(n)/float64(tags)))...)
	}
	return sorted(reads)
}

func TestAPalletIsOnePassThoughOtherTagsStayOrGoTheOtherWay(t *testing.T) {
	reads := pallet(1000)
	r := newRig(door).play(reads, ofTag(5000, slices.Concat(steady(in, 0, 60, -60), steady(out, 0, 60, -60))), ofTag(5001, across(out, 1))).end()
	out := slices.DeleteFunc(slices.Clone(r.events), func(e event.Event) bool { return e.To != "out" })
	pass, ids := out[len(out)-1], map[string]bool{}
	for _, e := range out {
		ids[e.Pass+e.Tag.ID.String()] = e.Pass == pass.Pass
	}
	if len(r.events) != 1003 || len(ids) != 1001 || slices.Contains(slices.Collect(maps.Values(ids)), false) {
		t.Fatalf("%d events, with %d ids on the way out", len(r.events), len(ids))
	}
	if pass.Total != 1000 || (*pass.GTINs)["80614141123458"] != 900 || pass.Other.Value != 100 {
		t.Errorf("got %s", pass.AppendJSON(nil))
	}
	if late := pass.Time.Sub(at(reads[len(reads)-1].at).Add(door.Quiet)); late < 0 || late > checkGap {
		t.Errorf("it came %v after the end", late)
	}
	if got, want := r.Stats()[0].Counts, []Count{{"out", "in", 1, 1}, {"in", "out", 1, 1000}}; !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestATagThatIsReadOnceOnEachSidePassesOnlyInCompany(t *testing.T) {
	thin := func(tags int) (reads []read) {
		for n := range tags {
			start := float64(n) / float64(tags)
			reads = append(reads, read{start, in, -55, uint32(1 + n)}, read{start + 1, out, -58, uint32(1 + n)})
		}
		return reads
	}
	newRig(door).play(thin(3)).end().want(t)
	newRig(door).play(thin(3), across(out, 0)).end().want(t, passIn...)
	newRig(door).play(thin(1), across(in, 0)).end().want(t, "in>out", "in>out", "in>out=2")

	byQuiet, byBarrier := newRig(door).play(thin(1000)).end(), newRig(door).play(thin(1000))
	byBarrier.Finish(at(2))
	for _, r := range []*rig{byQuiet, byBarrier} {
		if got := r.Stats()[0].Counts[out]; got.Passes != 1 || got.Tags != 1000 {
			t.Errorf("got %+v", got)
		}
	}
}

func TestAnEndlessFlowIsSummedUpEachMinute(t *testing.T) {
	var reads [][]read
	for n := range 150 {
		reads = append(reads, ofTag(uint32(n), across(in, float64(n))))
	}
	if got := newRig(door).play(reads...).end().Stats()[0].Counts[out]; got.Passes != 3 || got.Tags != 150 {
		t.Errorf("got %+v", got)
	}
}

func TestAFullPortalJudgesItsOldestTagEarly(t *testing.T) {
	small := door
	small.MaxTags = 2
	r := newRig(small).play(across(in, 0), ofTag(1, across(in, 2)), ofTag(2, across(in, 4)))
	if r.want(t, "in>out"); r.Stats()[0].InView != 2 || r.Stats()[0].Evicted != 1 {
		t.Errorf("got %+v", r.Stats())
	}
	r.end().want(t, "in>out", "in>out", "in>out=3")
}

func TestChipsWithOneIDPassApart(t *testing.T) {
	r := newRig(mat)
	for _, tid := range []event.Hex{{1}, {2}, nil, {2}, {1}} {
		e := event.Event{Time: event.At(origin), Tag: tagOf(0), Antenna: 1, Count: 1}
		e.Tag.TID = tid
		r.Read(source, &e)
	}
	r.end().want(t, ">", ">", ">=2")
}

func TestAMat(t *testing.T) {
	runner := slices.Concat(steady(in, 0, 1, -70), steady(in, 1, 1.5, -48), []read{{1.5, in, -44, 0}}, steady(in, 1.6, 2, -70))
	for name, c := range map[string]struct {
		reads    []read
		peak, by float64
	}{
		"a runner":            {runner, 1.5, 3},
		"one read":            {[]read{{2, in, -75, 0}}, 2, 3},
		"no dBm":              {steady(in, 1, 2.1, 0), 1.5, 3},
		"one who stays close": {slices.Concat(runner, steady(in, 2, 150, -68)), 1.5, 10},
	} {
		e := newRig(mat).play(c.reads).end().want(t, ">", ">=1")[0]
		if !e.PeakTime.Equal(at(c.peak)) || e.Time.After(at(c.by)) || e.Zone != "in" {
			t.Errorf("%s: got %s", name, e.AppendJSON(nil))
		}
	}
	newRig(mat).play(steady(in, 0, 1, -50), steady(in, 30, 31, -50)).end().want(t, ">", ">=1", ">", ">=1")

	r, parked := seeded(), newRig(Options{Zones: mat.Zones, Quiet: door.Quiet, MaxTags: 1000})
	var reads [][]read
	for n := range uint32(100) {
		reads = append(reads, ofTag(n, scene{step: evenly}.reads(r, 60, [2][]float64{})))
	}
	if got := parked.play(reads...).end().Stats()[0].Counts[0].Tags; got > 2 {
		t.Errorf("%d of 100 parked tags passed", got)
	}
}

func TestALightBarrier(t *testing.T) {
	gated := door
	gated.Trigger = Trigger{Reader: "dock", Input: 2, High: true}
	r := newRig(gated)
	set := func(seconds float64, high ...int) {
		r.until(seconds).Inputs("dock", &event.Inputs{High: high}, at(seconds))
	}

	r.play(across(in, 0)).until(10).want(t, passOut...) // its level is not known yet
	set(10, 1)
	r.play(across(in, 11)).until(30).want(t)

	for _, start := range []float64{30, 42, 45} {
		set(start, 2)
		r.play(across(in, start))
		set(start + 1.6)
		r.want(t, passOut...)
	}

	set(60, 2) // quiet does not end a pass while the barrier is broken
	r.play(across(in, 60), ofTag(1, across(in, 70))).until(80).want(t, "in>out", "in>out")
	set(80)
	r.want(t, "in>out=2")

	r.play(steady(in, 100, 101, -50)) // a narrow beam, between the antennas
	set(101, 2)
	r.play(steady(in, 101, 101.3, -50))
	set(101.3)
	r.play(steady(out, 101.3, 102, -50)).until(120).want(t, passOut...)

	set(120, 2) // the load stands where neither side hears it
	r.play(steady(in, 120, 121, -50), steady(out, 140, 141, -50))
	set(141)
	r.want(t, passOut...)

	set(145, 2) // with a barrier, a weak tag needs no company
	r.play(weakly(145))
	set(147)
	r.want(t, passOut...)

	set(150, 2) // the reader goes offline
	r.play(across(in, 150)).Inputs("dock", nil, at(152))
	r.want(t, passOut...)
}

func TestAReloadInTheMiddleOfAPass(t *testing.T) {
	r := newRig(door).play(steady(in, 0, 1, -50))
	quicker := door
	quicker.Quiet = time.Second
	r.Configure([]Options{mat, quicker}, at(1))
	r.play(steady(out, 1, 2, -50)).until(3).want(t, passOut...)

	r.play(across(out, 10)).Configure(nil, at(11.6))
	r.want(t, ">", ">=1", "out>in", "out>in=1")
	if _, due := r.Due(); due {
		t.Error("work is left")
	}
}

func TestAStopReportsOnlyWhatHasCrossed(t *testing.T) {
	r := newRig(door).play(across(in, 0), ofTag(1, steady(in, 0, 1.6, -50)))
	r.Finish(at(1.6))
	r.play(steady(out, 1.6, 2, -50)).Finish(at(2))
	r.want(t, passOut...)
}

// BenchmarkPalletEnd is the work when a light barrier ends the pass of 1,000 tags.
func BenchmarkPalletEnd(b *testing.B) {
	reads := pallet(1000)
	for b.Loop() {
		b.StopTimer()
		r := newRig(door).play(reads)
		r.emit = func(e *event.Event) { e.AppendJSON(nil) }
		b.StartTimer()
		r.Finish(at(4))
	}
}

// BenchmarkParkedTags is the cost of a read, with 1,000 tags that both sides hear once a second.
func BenchmarkParkedTags(b *testing.B) {
	r, e := newRig(door), event.Event{Count: 1, Signal: event.Signal{RSSI: event.Hundredths(-6000)}}
	for n := 0; b.Loop(); n++ {
		e.Time, e.Tag, e.Antenna = event.At(origin.Add(time.Duration(n)*time.Second/2000)), tagOf(uint32(n/2%1000)), 1+n%2
		r.Read(source, &e)
	}
}
