// Package version tells which source the running program was built from, and
// says so when it cannot know.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// stamp is what git calls the checkout. The Makefile sets it when it links.
var stamp string

// String returns the version, the toolchain and the platform, on one line.
func String() string {
	info, _ := debug.ReadBuildInfo()
	return fmt.Sprintf("%s (%s %s/%s)", source(stamp, info), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// source prefers the Makefile's word to the go command's, which records the
// module's version only for `go install` and for a build in a checkout.
func source(stamp string, info *debug.BuildInfo) string {
	switch {
	case stamp != "":
		return stamp
	case info != nil && info.Main.Version != "" && info.Main.Version != "(devel)":
		return info.Main.Version
	}
	return "unknown"
}
