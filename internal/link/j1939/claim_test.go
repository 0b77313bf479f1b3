package j1939

import (
	"testing"
)

func TestClaimComesFirst(t *testing.T) {
	newScript(t, Config{Name: agentName, Address: agent}).run(`
		> 18EEFF14#5000000000000080
		send EF00 EB 01
		< 1CEC14EB#10100003FF00EF00
		wait 249ms
		wait 1ms
		done <nil>
		> 18EFEB14#01FFFFFFFFFFFFFF`)
}

var claims = map[string]string{
	"answer requests": `
		< 18EAFFFE#00EE00
		> 18EEFF14#5000000000000080
		< 18EA14EB#00EE00FFFFFFFFFF
		> 18EEFF14#5000000000000080`,
	"defend, and carry on": sending + `
		< 18EEFF14#5000000000000080 // our own echo
		< 18EEFF14#5100000000000080
		> 18EEFF14#5000000000000080
		< 1CEC14EB#110101FFFF00EF00
		> 1CEBEB14#0111111111111111`,
	"move past held and reserved addresses": sending + receiving + `
		send EF00 EB 01
		< 18EEFF80#0100000000000000
		< 18EEFF14#4F00000000000080
		lost EF00 EB>14 an address changed hands during the transfer
		done an address changed hands during the transfer
		> 18EEFF82#5000000000000080
		< 18EEFF82#0200000000000000
		> 18EEFF83#5000000000000080
		wait 249ms
		wait 1ms
		done <nil>
		> 18EFEB83#01FFFFFFFFFFFFFF
		< 1CEC14EB#10100003FF00EF00`,
	"let another node's claim stand before writing to it": `
		< 18EEFFEB#0200000000000000
		send EF00 EB 01
		wait 249ms
		wait 1ms
		done <nil>
		> 18EFEB14#01FFFFFFFFFFFFFF`,
	"send nothing more to an address that changes hands": `
		< 18EEFFEB#0200000000000000
		wait 1s` + sending + receiving + `
		send EF00 EB 01
		< 18EEFFEB#0100000000000000
		lost EF00 EB>14 an address changed hands during the transfer
		done an address changed hands during the transfer
		done an address changed hands during the transfer
		< 1CEC14EB#110301FFFF00EF00
		wait 1h`,
	"a failed challenge loses nothing": `
		< 18EEFFEB#0200000000000000
		wait 1s` + receiving + `
		< 1CEB14EB#0111111111111111
		< 18EEFFEB#0300000000000000
		< 1CEB14EB#0222222222222222
		< 18EEFFEB#0200000000000000
		wait 500ms
		< 1CEB14EB#033333FFFFFFFFFF
		got EF00 EB>14 11111111111111222222222222223333
		> 1CECEB14#13100003FF00EF00`,
}

func TestClaims(t *testing.T) {
	for name, lines := range claims {
		t.Run(name, func(t *testing.T) {
			settled(t, Config{Name: agentName, Address: agent, Reserved: []byte{0x81}}).run(lines)
		})
	}
}

func TestRequestClaims(t *testing.T) {
	s := settled(t, Config{Name: agentName, Address: agent})
	s.must(s.RequestClaims(nil))
	s.poll()
	s.run("> 18EEFF14#5000000000000080\n> 18EAFF14#00EE00")
}

func TestCannotClaim(t *testing.T) {
	t.Run("not movable", func(t *testing.T) {
		settled(t, Config{Name: 0x50, Address: agent}).run(`
			< 18EEFF14#0100000000000000
			wait 47ms
			wait 1ms
			> 18EEFFFE#5000000000000000
			send EF00 EB 01
			done no J1939 address is free
			< 18EAFF00#00EE00
			wait 48ms
			> 18EEFFFE#5000000000000000`)
	})
	t.Run("nothing free", func(t *testing.T) {
		s := settled(t, Config{Name: agentName, Address: agent})
		for a := firstDynamic; a <= lastDynamic; a++ {
			s.Receive(s.now, Claim(Name(a), byte(a)))
		}
		s.run(`
			< 18EEFF14#0100000000000000
			wait 1h
			> 18EEFFFE#5000000000000080`)
	})
}

func TestTableOfHolders(t *testing.T) {
	s := settled(t, Config{Name: agentName, Address: agent})
	for _, step := range []struct {
		what    string
		name    Name
		address byte
		holder  Name // of the reader's address, once the claim has stood
		found   byte // name 5's address
	}{
		{"first claim", 5, reader, 5, reader},
		{"a stronger node", 4, reader, 4, Null},
		{"the loser moves", 5, 0x80, 4, 0x80},
		{"a weaker node, and nobody defends", 6, reader, 6, 0x80},
		{"the holder leaves", 6, 0x81, Nobody, 0x80},
		{"cannot claim", 5, Null, Nobody, Null},
	} {
		s.Receive(s.now, Claim(step.name, step.address))
		s.poll()
		s.wait(claimWait)
		if holder, found := s.Holder(reader), s.Locate(5); holder != step.holder || found != step.found {
			t.Fatalf("%s: holder %v, found at %d", step.what, holder, found)
		}
	}
}

func TestNodesThatWantOneAddressSpreadOut(t *testing.T) {
	w := newWire(Config{Name: Movable | 3, Address: reader}, Config{Name: Movable | 1, Address: reader},
		Config{Name: Movable | 2, Address: reader})
	if got := w.Segment[1].Address(); got != reader {
		t.Errorf("the lowest name has address %d", got)
	}
	for _, n := range w.Segment {
		for _, other := range w.Segment {
			if got := n.Holder(other.Address()); got != other.config.Name {
				t.Errorf("%v believes that %v holds %d, not %v", n.config.Name, got, other.Address(), other.config.Name)
			}
		}
	}
}
