//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
)

// A site is what the soak breaks: readers, a broker, and the agent's way to it.
type site struct {
	readers []*demo.Reader
	address string // of the broker
	broker  *process
	proxy   *brokertest.Proxy

	readerFaultCount, brokerFaultCount int
}

func newSite() *site {
	s := &site{address: freeAddress()}
	s.proxy = brokertest.NewProxy(wholeRun{}, s.address)
	s.startBroker()
	return s
}

// startBroker has it keep the consumer's queue across a restart, so that a hole is the agent's.
func (s *site) startBroker() {
	s.broker = startBroker(s.address, "persistence true", "persistence_location "+workDir+"/")
}

// wholeRun stands in for the test that a proxy expects to end with.
type wholeRun struct{ testing.TB }

func (wholeRun) Helper()           {}
func (wholeRun) Cleanup(func())    {}
func (wholeRun) Fatal(args ...any) { exit(errors.New(fmt.Sprint(args...))) }

// waitOutage waits for up to 15 s, which is sometimes long enough for the agent to give up on a link.
func waitOutage(random *rand.Rand) { time.Sleep(time.Duration(1+random.IntN(15)) * time.Second) }

// readerFaults returns a function that causes the next fault, and ends it.
func (s *site) readerFaults() func() {
	random := rand.New(rand.NewPCG(*seed, 1))
	faults := []struct{ cause, cure string }{{"unplug", "plug"}, {"silent", "healthy"}, {"restart", ""}, {"noise", ""}, {"corrupt", ""}}
	return func() {
		s.readerFaultCount++
		r, fault := s.readers[random.IntN(len(s.readers))], faults[random.IntN(len(faults))]
		r.InjectFaults(strings.NewReader(fault.cause), os.Stderr)
		if fault.cure != "" {
			waitOutage(random)
			r.InjectFaults(strings.NewReader(fault.cure), os.Stderr)
		}
	}
}

// brokerFaults is readerFaults for the broker. They take turns, so that a short soak has each.
func (s *site) brokerFaults() func() {
	random := rand.New(rand.NewPCG(*seed, 2))
	return func() {
		switch s.brokerFaultCount++; s.brokerFaultCount % 3 {
		case 1:
			s.broker.stop()
			waitOutage(random)
			s.startBroker()
		case 2:
			s.proxy.Swallow(true)
			waitOutage(random)
			s.proxy.Swallow(false)
		default:
			s.proxy.Cut()
		}
	}
}
