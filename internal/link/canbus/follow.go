package canbus

import (
	"errors"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/link/j1939"
)

// searchTime is how long J1939 lets a node take to answer a request.
const searchTime = 1250 * time.Millisecond

var errMoved = errors.New("the reader's address changed")

// identity is which device a configured reader is. It outlives links and openings of the bus.
type identity struct {
	configured byte
	name       j1939.Name // Nobody until a claim for the configured address is heard
	usurper    j1939.Name // had the configured address while the reader was alive, so is not its replacement
	proven     bool       // the device has answered us
}

func newIdentity(configured byte) *identity {
	return &identity{configured: configured, name: j1939.Nobody, usurper: j1939.Nobody}
}

// search is where a link believes its reader to be. A search asks the bus for claims, and ends with
// the reader's or after searchTime. One begins with the link, and when a stranger takes the configured address.
type search struct {
	address   byte       // Null when there is none that is safe to use
	holder    j1939.Name // of the configured address, when last looked at
	searching bool
	searchEnd time.Time // zero until the request is sent
}

func (l *link) beginSearch() {
	l.searching, l.searchEnd = true, time.Time{}
	sent := func(error) {
		if l.searching {
			l.searchEnd = l.bus.now.Add(searchTime)
		}
	}
	if err := l.bus.node.RequestClaims(sent); err != nil {
		l.searchEnd = time.Now().Add(searchTime) // so many requests are waiting that theirs will do
	}
}

func (l *link) heardClaim(name j1939.Name) {
	l.follow()
	if name != l.name || name == j1939.Nobody {
		return
	}
	l.searching, l.searchEnd = false, time.Time{}
	if l.holder != name && l.holder != j1939.Nobody {
		l.usurper = l.holder
	}
}

// follow brings the reader's name and address up to date with the claims heard.
func (l *link) follow() {
	holder := l.bus.node.Holder(l.configured)
	if l.name == j1939.Nobody && l.couldBe(holder) {
		l.name = holder
	}
	if holder != l.holder && holder != l.name && holder != j1939.Nobody {
		l.beginSearch()
	}
	l.holder = holder
	if !l.searchEnd.IsZero() && !l.bus.now.Before(l.searchEnd) {
		l.searching, l.searchEnd = false, time.Time{}
		if l.couldBe(holder) {
			l.log.Info("another unit has replaced the reader", "old", l.name, "new", holder)
			l.name = holder
		}
	}

	address := l.bus.node.Locate(l.name)
	if address == j1939.Null && holder == j1939.Nobody && l.usurper == j1939.Nobody {
		address = l.configured // uncontested, so a reader that answers no request for claims still works
	}
	if address == l.address {
		return
	}
	if l.pending != nil && l.pending.to != j1939.Null {
		l.cancel(errMoved)
	}
	l.address = address
	if address != l.configured && address != j1939.Null {
		l.log.Info("following the reader to another J1939 address", "address", address)
	}
}

// couldBe reports whether a device at the configured address may be taken for the reader from now on.
// A proprietary message means something else to another manufacturer's device.
func (l *link) couldBe(name j1939.Name) bool {
	if name == j1939.Nobody || name == l.usurper || name == l.bus.node.Holder(l.bus.node.Address()) {
		return false
	}
	for _, known := range l.bus.state.identities {
		if known.name == name {
			return false
		}
	}
	return l.name == j1939.Nobody || l.name.Manufacturer() == name.Manufacturer()
}
