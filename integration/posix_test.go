//go:build linux

package integration

import (
	"os"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
)

// inEachCacheMode runs a test with the default options and with -o writeback.
func inEachCacheMode(t *testing.T, test func(t *testing.T, options string)) {
	t.Run("default", func(t *testing.T) { test(t, "") })
	t.Run("writeback", func(t *testing.T) { test(t, "writeback") })
}

func TestPosixSuitePasses(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "256M", options)
		for name, test := range posixtest.All {
			// It expects a process's locks to conflict with its own, against POSIX.
			if name == "FcntlFlockLocksFile" {
				continue
			}
			t.Run(name, func(t *testing.T) {
				must(t, os.Mkdir(img.at(name), 0o755))
				test(t, img.at(name))
			})
		}
	})
}
