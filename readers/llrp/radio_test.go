package llrp

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
)

func wantPowers(r *rig, want map[int]float64) {
	r.Helper()
	r.Until("the inventory", r.Device.Scanning)
	if got := reader(r).Status().PowerDBm; !maps.Equal(got, want) {
		r.Errorf("got %v, want %v", got, want)
	}
}

func TestPowerAndAntennas(t *testing.T) {
	for _, c := range []struct {
		quirks llrpsim.Quirks
		keys   string
		want   map[int]float64
	}{
		{llrpsim.Quirks{}, `{}`, map[int]float64{1: 30, 2: 30}},
		{llrpsim.Quirks{}, `{"power_dbm":20}`, map[int]float64{1: 20, 2: 20}},
		{llrpsim.Quirks{PowerFromZero: true, HopTable: 3}, `{"power_dbm":10}`, map[int]float64{1: 10, 2: 10}},
		{llrpsim.Quirks{}, `{"power_dbm":20.4,"antenna_power_dbm":{"2":12.5}}`, map[int]float64{1: 20, 2: 12.5}},
		{llrpsim.Quirks{Antennas: 4}, `{"use_antennas":[3,1,1],"antenna_power_dbm":{"3":15}}`, map[int]float64{1: 30, 3: 15}},
	} {
		subject.Run(t, c.keys, func(r *rig) {
			present(r, c.quirks, c.keys)
			wantPowers(r, c.want)
		})
	}
}

func TestKeysThatTheReaderCannotFollow(t *testing.T) {
	impinj, zebra, plain := llrpsim.Quirks{}, llrpsim.LikeZebra(), llrpsim.LikePlain()
	for _, c := range []struct {
		quirks     llrpsim.Quirks
		keys, want string
	}{
		{impinj, `{"power_dbm":30.5}`, "power_dbm: the reader can send with 10 to 30 dBm, and not with 30.5"},
		{impinj, `{"antenna_power_dbm":{"2":9}}`, "antenna_power_dbm.2: the reader can send with 10 to 30 dBm"},
		{impinj, `{"antenna_power_dbm":{"0":20}}`, "antenna_power_dbm: the reader has antennas 1 to 2"},
		{impinj, `{"use_antennas":[1,3]}`, "use_antennas: the reader has antennas 1 to 2, and no antenna 3"},
		{impinj, `{"reader_mode":0}`, "reader_mode: the reader has 1002, 3, and not 0"},
		{impinj, `{"sensitivity_db":-70}`, "sensitivity_db: the reader has 0, 10 to 50, and not -70"},
		{impinj, `{"channels_khz":[915250]}`, "channels_khz: in its region (FCC Part 15) the reader must hop"},
		{impinj, `{"epc_prefixes":["30","31","32"]}`, "epc_prefixes: the reader takes at most 2, and not 3"},
		{impinj, `{"search_mode":"tag_focus","session":2}`, "search_mode: tag_focus works only in session 1"},
		{llrpsim.Quirks{NoExtensions: true}, `{"fast_id":true}`, "fast_id: needs Impinj's extensions, which this reader (Impinj R220)"},
		{zebra, `{"search_mode":"dual_target"}`, "search_mode: needs Impinj's extensions, which this reader (Zebra model 96008)"},
		{zebra, `{"doppler":true}`, "doppler: needs Impinj's"},
		{plain, `{"phase":true}`, "phase: needs Impinj's or Zebra's"},
		{plain, `{"channels_khz":[866000]}`, "channels_khz: the reader has 865700, 866300, 866900, 867500, and not 866000"},
		{plain, `{"channels_khz":[865700,866300]}`, "channels_khz: needs just one channel, or else Impinj's"},
	} {
		subject.Run(t, c.keys, func(r *rig) {
			reader(r).SetQuirks(c.quirks)
			r.Configure(c.keys)
			r.Start()
			if wantEnd(r, c.want); r.Device.Changes() != 0 || reader(r).Status().Connected {
				r.Errorf("the reader took %d changes, and is %+v", r.Device.Changes(), reader(r).Status())
			}
			if reason := r.Stop().Error(); !strings.HasPrefix(reason, c.want) {
				r.Errorf("the reason does not start with the key: %s", reason)
			}
		})
	}
	subject.Run(t, "are not dropped to get an ROSpec accepted", func(r *rig) {
		r.Hook().Set(sim.Rule{Request: "ADD_ROSPEC", Reaction: sim.Refuse, Once: true})
		wantJSON(r, present(r, impinj, `{"fast_id":true}`), `"tid"`)
	})
}

func TestKeysThatAddToARead(t *testing.T) {
	const tid, user = `"tid":"E280110520004E4000001A00"`, `"memory":{"bank":"user","offset":2,"data":"CAFEF00D"}`
	for _, c := range []struct {
		quirks llrpsim.Quirks
		keys   string
		want   []string
	}{
		{llrpsim.Quirks{}, `{"fast_id":true}`, []string{tid, `!phase`, `!doppler`, `!memory`}},
		{llrpsim.Quirks{}, `{"phase":true,"doppler":true}`, []string{`"phase_deg":174.46`, `"doppler_hz":-12.5`, `!"tid"`}},
		{llrpsim.LikeZebra(), `{"phase":true}`, []string{`"phase_deg":270`}},
		{llrpsim.LikePlain(), `{"read_tid":true,"user_words":2,"user_first_word":1}`, []string{tid, user}},
		{llrpsim.LikePlain(), `{"read_tid":true,"user_words":2,"user_first_word":300}`, []string{tid, `!memory`}},
		{llrpsim.LikePlain(), `{"channels_khz":[867500]}`, []string{`"frequency_khz":867500`}},
	} {
		subject.Run(t, c.keys, func(r *rig) {
			if err := r.Tag.Write(sim.User, 2, testenv.Bytes("CAFEF00D"), nil); err != nil {
				r.Fatal(err)
			}
			wantJSON(r, present(r, c.quirks, c.keys), c.want...)
			r.Do("stop_inventory", `{}`)
			r.Forget()
			r.Do("inventory", `{}`)
			wantJSON(r, r.AwaitRead(r.Tag.ID()), c.want...)
		})
	}
}

// seen returns what f gives for the reads of the next ten seconds, in order and once each.
func seen[T int | string](r *rig, f func(event.Event) T) (values []T) {
	r.Forget()
	time.Sleep(10 * time.Second)
	for _, e := range r.Events(event.TagRead) {
		values = append(values, f(e))
	}
	slices.Sort(values)
	return slices.Compact(values)
}

func idOf(e event.Event) string { return e.Tag.ID.String() }

func TestKeysThatChangeTheSearch(t *testing.T) {
	subject.Run(t, "mode and population, in the reader's own session", func(r *rig) {
		present(r, llrpsim.Quirks{Session: 2}, `{"reader_mode":3,"tag_population":500}`)
		if s := reader(r).Status(); s.Mode != 3 || s.Population != 500 || s.Session != 2 {
			r.Errorf("got %+v", s)
		}
	})
	subject.Run(t, "channels", func(r *rig) {
		present(r, llrpsim.Quirks{FixedChannels: true}, `{"channels_khz":[867500,865700]}`)
		same(r.T, "channels", seen(r, func(e event.Event) int { return e.FrequencyKHz }), "[865700 867500]")
	})
	subject.Run(t, "sensitivity", func(r *rig) {
		far := subject.NewTag(1)
		reader(r).Place(far, sim.Signals{1: -71})
		r.Device.Field().Add(far)
		present(r, llrpsim.Quirks{}, `{"sensitivity_db":10}`)
		same(r.T, "tags", seen(r, idOf), []string{firstTag})
	})
	subject.Run(t, "prefixes, which do not keep a command from another tag", func(r *rig) {
		for _, id := range []string{"30800000", "E2000001", "E3000001"} {
			r.Device.Field().Add(sim.NewGen2(testenv.Bytes(id)))
		}
		present(r, llrpsim.Quirks{}, `{"epc_prefixes":["307","e2*"]}`)
		same(r.T, "tags", seen(r, idOf), []string{firstTag, "E2000001"})
		r.Do("read_tag", `{"tag":"E3000001","length":2}`)
	})
	subject.Run(t, "TagFocus, of which presence is warned", func(r *rig) {
		log := keepLog(r)
		r.Settings.Refresh = time.Second
		present(r, llrpsim.Quirks{}, `{"search_mode":"tag_focus"}`)
		same(r.T, "tags and session", []any{seen(r, idOf), reader(r).Status().Session}, "[[] 1]")
		if round := r.Do("inventory", `{}`); r.Stop() != nil || !strings.Contains(log.String(), "WARN") || !strings.Contains(round, firstTag) {
			r.Errorf("the inventory gave %s, and the log is\n%s", round, log)
		}
	})
}

func TestSetRadio(t *testing.T) {
	const keys = `{"use_antennas":[1,2],"power_dbm":25,"antenna_power_dbm":{"2":12}}`
	subject.Run(t, "adds up, and outlasts a lost link but not a change of the keys", func(r *rig) {
		present(r, llrpsim.Quirks{Antennas: 4}, keys)
		r.Do("set_radio", `{"use_antennas":[2,3]}`)
		wantPowers(r, map[int]float64{2: 12, 3: 25})
		same(r.T, "antennas", antennaEvents(r), "1 connected, 2 connected, 3 lost")
		r.Do("set_radio", `{"power_dbm":20}`)
		r.Do("set_radio", `{"antenna_power_dbm":{"3":15}}`)
		loseLink(r)
		r.Configure(keys)
		r.Connect()
		wantPowers(r, map[int]float64{2: 20, 3: 15})
		loseLink(r)
		r.Configure(`{"use_antennas":[1]}`)
		r.Connect()
		wantPowers(r, map[int]float64{1: 30})
	})
	subject.Run(t, "changes nothing if it fails, and can be undone", func(r *rig) {
		present(r, llrpsim.Quirks{Antennas: 4}, keys)
		r.Do("set_radio", `{"power_dbm":20}`)
		r.Refused("set_radio", `{"power_dbm":15,"use_antennas":[5]}`, readers.OutOfRange)
		wantPowers(r, map[int]float64{1: 20, 2: 20})
		refusal := sim.Rule{Request: "ADD_ROSPEC", Reaction: sim.Refuse, Once: true}
		r.Hook().Set(refusal, refusal) // with the extensions, and without
		r.Refused("set_radio", `{"power_dbm":15}`, readers.DeviceError)
		wantPowers(r, map[int]float64{1: 20, 2: 20})
		r.Do("set_radio", `{"reset":true}`)
		wantPowers(r, map[int]float64{1: 25, 2: 12})
	})
}

func TestATagCommandsPower(t *testing.T) {
	subject.Run(t, "is for that command alone", func(r *rig) {
		reader(r).Place(r.Tag, sim.Signals{2: -60})
		reader(r).SetQuirks(llrpsim.Quirks{})
		r.Configure(`{"sensitivity_db":10,"antenna_power_dbm":{"2":15}}`)
		r.Device.Field().Add(r.Tag)
		r.Connect()
		r.Refused("write_tag", writeFirstTag, readers.TagNotFound)
		r.Refused("write_tag", `{"tag":"`+firstTag+`","data":"CAFE","power_dbm":31}`, readers.OutOfRange)
		r.Do("write_tag", `{"tag":"`+firstTag+`","data":"CAFE","power_dbm":28}`)
		wantPowers(r, map[int]float64{1: 30, 2: 15})
	})
}
