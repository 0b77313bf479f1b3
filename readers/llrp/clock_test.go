package llrp

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func TestAReadWithoutAClockGetsItsTime(t *testing.T) {
	for name, q := range map[string]llrpsim.Quirks{"an uptime": {NoClock: true}, "the year 2000": {UnsetClock: true}} {
		subject.Run(t, name+", held", func(r *rig) {
			present(r, q, `{}`)
			loseLink(r)
			time.Sleep(time.Minute)
			held, readAt := passBy(r, 1), time.Now()
			time.Sleep(time.Hour)
			r.Connect()
			if got := r.AwaitRead(held).DeviceTime; !got.Equal(readAt) {
				r.Errorf("got %s, want %s", got, readAt)
			}
		})
		subject.Run(t, name+", which drifts", func(r *rig) {
			present(r, q, `{}`)
			for _, drift := range []time.Duration{3 * time.Second, -time.Minute} {
				reader(r).Drift(drift)
				time.Sleep(2*pollInterval + time.Second)
				r.Forget()
				if read := r.AwaitRead(r.Tag.ID()); !read.DeviceTime.Equal(read.Time.Time) {
					r.Errorf("after %s: %s", drift, read.AppendJSON(nil))
				}
			}
		})
	}
}

func TestAClockThatIsOff(t *testing.T) {
	subject.Run(t, "is logged when that starts and ends", func(r *rig) {
		log := keepLog(r)
		read := present(r, llrpsim.Quirks{ClockAhead: -time.Hour}, `{}`)
		time.Sleep(3 * pollInterval)
		reader(r).Drift(time.Hour)
		time.Sleep(3 * pollInterval)
		if err := r.Stop(); err != nil || read.Time.Sub(read.DeviceTime.Time) != time.Hour {
			r.Errorf("stopped with %v, and read %s", err, read.AppendJSON(nil))
		}
		text := log.String()
		if strings.Count(text, "clock") != 2 || !strings.Contains(text, `WARN msg="the reader's clock is 1h0m0s behind`) ||
			!strings.Contains(text, `INFO msg="the reader's clock is 0s ahead`) {
			r.Errorf("the log is\n%s", text)
		}
	})
}

func TestReadsThatTheReaderHasFolded(t *testing.T) {
	subject.Run(t, "say when they began", func(r *rig) {
		r.Connect()
		reader(r).Play(testenv.Bytes("00F0 0026 8D" + firstTag + "82 0005888019000000 84 0005888019989680 88 14FE"))
		wantJSON(r, r.Await(event.TagRead),
			`"count":5374`, `"first_seen":"2019-05-10T03:24:00.175Z"`, `"device_time":"2019-05-10T03:24:10.175Z"`)
	})
}
