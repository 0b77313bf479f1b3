package config

import "fmt"

// Place says where a reader's device is found, whatever the reader is called. The record of borrowed settings stores it.
func (r Reader) Place() string {
	place := r.Protocol.Name + " " + r.Address.String()
	if r.Protocol.OnBus() {
		place += fmt.Sprint(" node ", r.Bus.Node)
	}
	return place
}
