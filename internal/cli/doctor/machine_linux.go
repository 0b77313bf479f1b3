package doctor

import "golang.org/x/sys/unix"

func diskOf(dir string) (free uint64, inMemory bool, err error) {
	var disk unix.Statfs_t
	err = unix.Statfs(dir, &disk)
	return disk.Bavail * uint64(disk.Bsize), disk.Type == unix.TMPFS_MAGIC, err
}

func clockIsSynced() (bool, error) {
	state, err := unix.Adjtimex(new(unix.Timex)) // with no mode set, it only reads
	return state != unix.TIME_ERROR, err
}

func kernel() string {
	var system unix.Utsname
	if unix.Uname(&system) != nil {
		return ""
	}
	return ", kernel " + unix.ByteSliceToString(system.Release[:])
}
