package readers

// Memory holds what a driver has to remember about one reader from one connection to the next, such as
// the settings that it must put back. The zero value is empty. One connection uses it at a time.
type Memory struct{ state any }

// Remembered returns the driver's state in the reader's Memory, which starts as a zero T.
func Remembered[T any](c *Conn) *T {
	m := c.Settings.Memory
	if m == nil {
		return new(T)
	}
	state, ok := m.state.(*T)
	if !ok {
		state = new(T)
		m.state = state
	}
	return state
}
