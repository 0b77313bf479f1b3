package link_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/blueboxsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/bluebox"
)

const tagID = "3074257BF7194E4000001A85"

func serveBehind(t *testing.T, adapter blueboxsim.Adapter) (*session, *blueboxsim.Reader) {
	device := blueboxsim.New()
	device.SetAdapter(adapter)
	port := sim.NewPort(device)
	t.Cleanup(port.Unplug)
	d := newDialer()
	d.Port = port.Dial
	return serve(t, d, endpoint(t, bluebox.Protocol, "slcan:///dev/ttyACM0")), device
}

func (s *session) run(t *testing.T, name string, args map[string]any) (result any) {
	t.Helper()
	commands := bluebox.Protocol.Commands
	call, err := commands[slices.IndexFunc(commands, func(c readers.Command) bool { return c.Name == name })].Prepare(args)
	must(t, err)
	done := make(chan error)
	s.jobs <- readers.Job{Call: call, Allow: readers.Write, Done: func(r any, err error) { result = r; done <- err }}
	must(t, <-done)
	return result
}

func TestALongWritePassesEachKindOfAdapter(t *testing.T) {
	const busyBus, restart = 2 * time.Millisecond, 1500 * time.Millisecond
	for name, adapter := range map[string]blueboxsim.Adapter{
		"refuses when full":            {Buffers: 3, FrameTime: busyBus},
		"refuses often":                {Buffers: 3, FrameTime: 20 * time.Millisecond},
		"slower than J1939 waits":      {Buffers: 1, FrameTime: 100 * time.Millisecond},
		"drops when full":              {Buffers: 3, FrameTime: busyBus, Drops: true},
		"drops and answers nothing":    {Buffers: 3, FrameTime: busyBus, Drops: true, Mute: true},
		"restarts":                     {Deaf: restart},
		"restarts and answers nothing": {Deaf: restart, Mute: true},
		"is a CANdapter":               {CANdapter: true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, device := serveBehind(t, adapter)
				testenv.Eventually(t, "the reader to be online", s.isOnline)
				device.Field().Add(sim.NewGen2(testenv.Bytes(tagID)))
				s.awaitTag(t, tagID)
				data := fmt.Sprintf("%X", bytes.Repeat([]byte("16 bytes of data"), 8))
				s.run(t, "write_tag", map[string]any{"tag": tagID, "data": data})
				got, _ := json.Marshal(s.run(t, "read_tag", map[string]any{"tag": tagID, "length": int64(128)}))
				if !bytes.Contains(got, []byte(data)) {
					t.Errorf("read back %s", got)
				}
			})
		})
	}
}

func TestAnAdapterThatSendsNothingIsNamed(t *testing.T) {
	for want, adapter := range map[string]blueboxsim.Adapter{
		"the SLCAN adapter refuses every command": {Refuses: true},
		"the SLCAN adapter refuses to send":       {Buffers: 1, FrameTime: time.Hour},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, _ := serveBehind(t, adapter)
			<-s.ended
			mentions(t, s.err, want)
		})
	}
}
