//go:build !linux

package bolt

import "os"

func syncData(f *os.File) error { return f.Sync() }

func claimBlocks(f *os.File, from, to int64) error { return writeZeros(f, from, to) }
