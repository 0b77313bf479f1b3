package rawio

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Pause stops the thread for some microseconds. time.Sleep would take a millisecond.
func Pause(d time.Duration) {
	left := unix.NsecToTimespec(d.Nanoseconds())
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&left)), 0, 0) // a signal only cuts it short
}
