//go:build !linux

package doctor

import "errors"

var errOnlyLinux = errors.New("only Linux is asked")

func diskOf(string) (free uint64, inMemory bool, err error) { return 0, false, errOnlyLinux }

func clockIsSynced() (bool, error) { return false, errOnlyLinux }

func kernel() string { return "" }
