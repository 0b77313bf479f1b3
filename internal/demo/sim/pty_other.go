//go:build !unix

package sim

import "errors"

// ListenPTY fails where there are no pseudo-terminals.
func (p *Port) ListenPTY(string) error {
	return errors.New("this system has no pseudo-terminals: listen on TCP instead")
}
