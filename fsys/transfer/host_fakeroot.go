package transfer

import (
	"fmt"
	"os"
	"strings"
)

// warnOfFakeroot tells that a copy does not share fakeroot's pretence, and which
// way round does. Fakeroot, like Yocto's pseudo, takes the place of functions in
// the C library, which a Go program does not call.
func warnOfFakeroot(warn func(error), path, way string) {
	if os.Getenv("FAKEROOTKEY") != "" || strings.Contains(os.Getenv("LD_PRELOAD"), "libpseudo") {
		warn(pathError(path, fmt.Errorf("fakeroot has no effect on this copy, so the owners, modes and devices that it pretends are not kept; %s", way)))
	}
}
