// Package hangup keeps SIGHUP from ending a program that imports it, until Release.
//
// An agent may be told to reload while it is still starting. Packages are set up in the order of their
// imports, so this one, which needs almost none, catches the signal before the slow ones have begun.
package hangup

import (
	"os"
	"os/signal"
	"syscall"
)

var caught = make(chan os.Signal, 1)

func init() { signal.Notify(caught, syscall.SIGHUP) }

// Release lets SIGHUP end the program again, as it should when a tool's terminal closes.
func Release() { signal.Stop(caught) }
