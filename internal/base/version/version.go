// Package version says which build this is.
package version

import (
	"runtime/debug"
	"sync"
)

// release is set by the linker, in a build for a release.
var release string

// String returns the module's version, or "devel" if the build has none.
func String() string { return read() }

var read = sync.OnceValue(func() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
})
