//go:build !unix

package handover

import "os"

// lock always succeeds, since no store is handed over here: a guest's file can only have been copied from elsewhere.
func lock(*os.File) error { return nil }
