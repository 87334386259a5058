//go:build unix

package main

import (
	"fmt"
	"os"
	"syscall"
)

// replaceProcess returns only if the program cannot be started.
func replaceProcess(path string, args, environ []string) error {
	return fmt.Errorf("cannot run %s: %w", path, syscall.Exec(path, args, environ))
}

func ownedAndWritable(dir string) bool {
	const writable = 2
	info, err := os.Lstat(dir)
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid() && syscall.Access(dir, writable) == nil
}
