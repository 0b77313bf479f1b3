package readers

// A Preset is a command that runs after every connect and every restart of a reader, before it scans.
type Preset struct {
	Name string // of the command
	Call Call
}

// A Presetter is a Sink whose reader has presets. If one fails, the reader does not scan.
type Presetter interface {
	Presets() []Preset
}
