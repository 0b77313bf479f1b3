package location

import "time"

// edgeXTag follows one tag by the rule of EdgeX Foundry's RFID inventory service, for comparison: a tag
// moves when the mean signal at the new place beats the old one's by 6 dB, a margin that shrinks by
// 8 dB a second once the old place has been silent for 0.5 s. Without dBm, all signals are equal.
type edgeXTag struct {
	places [side * side]edgeXPlace
	home   *edgeXPlace
}

type edgeXPlace struct {
	window [20]float64 // the last reads
	reads  int
	heard  time.Duration
}

func (p *edgeXPlace) mean() (sum float64) {
	for _, dBm := range p.window {
		sum += dBm
	}
	return sum / float64(min(p.reads, len(p.window)))
}

// read reports whether the tag moves to this zone.
func (g *edgeXTag) read(zone int, dBm float64, now time.Duration) bool {
	p := &g.places[zone]
	p.window[p.reads%len(p.window)], p.heard = dBm, now
	p.reads++
	if g.home != nil {
		margin := 6 - 8*max((now-g.home.heard).Seconds()-0.5, 0)
		if p == g.home || p.reads < 2 || p.mean() <= g.home.mean()+margin {
			return false
		}
	}
	g.home = p
	return true
}
