package llrp

import (
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

type rig = drivertest.Rig

const firstTag = "3074257BF7194E4000001A00"

var subject = drivertest.Subject{
	Protocol:  Protocol,
	NewDevice: func() sim.Device { return llrpsim.New() },
	NewTag:    func(n int) *sim.Tag { return sim.NewGen2(append(testenv.Bytes(firstTag)[:11], byte(n))) },
	Essentials: []string{
		"GET_READER_CAPABILITIES", "ENABLE_EVENTS_AND_REPORTS", "DELETE_ACCESSSPEC", "DELETE_ROSPEC", "ADD_ROSPEC", "ENABLE_ROSPEC",
	},
	Lateness: answerTimeout + time.Second,
	NoResync: true,
}

func reader(r *rig) *llrpsim.Reader { return r.Device.(*llrpsim.Reader) }

func TestConformance(t *testing.T) {
	t.Parallel()
	subject.Conformance(t)
}

// A reader that holds reports sends none at all until it is asked for those, so it cannot
// also show a tag to an examination. That is why Conformance runs without them.
func TestRequestsAfterALostLink(t *testing.T) {
	t.Parallel()
	s := subject
	s.Store = func(d sim.Device, id []byte) {
		d.(*llrpsim.Reader).LeaveROSpec()
		d.(*llrpsim.Reader).Hold(id)
	}
	s.Requests(t)
}
