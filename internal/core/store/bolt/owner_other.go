//go:build !unix

package bolt

func inheritOwner(string) error { return nil }
