package sim

// Model is a protocol's simulator.
type Model struct {
	Name string        // of its reader in the demo
	New  func() Device // with nothing in its field
}

// NewModel returns the Model whose devices newDevice makes.
func NewModel[D Device](name string, newDevice func() D) Model {
	return Model{Name: name, New: func() Device { return newDevice() }}
}

// Signals says which antennas hear a tag, and at how many dBm.
type Signals map[int]float64

// Placer is a Device that has several antennas, and measures how strongly each hears a tag.
type Placer interface {
	// Place says how a tag is heard whenever it is in the Field. It may be called again to move
	// the tag. A tag that was never placed, or was placed with nil, is heard by antenna 1 alone.
	Place(tag *Tag, signals Signals)
}
