package readers

// LeaveLoans is in place of Identified, for a Visit that borrows nothing: what an earlier run
// has borrowed stays so, and is given back by the next.
func (c *Conn) LeaveLoans() {
	c.identified, c.others = true, c.Settings.Loans.Loans()
}
