package version

import (
	"runtime/debug"
	"testing"
)

func TestVersionIsNeverInvented(t *testing.T) {
	module := func(v string) *debug.BuildInfo { return &debug.BuildInfo{Main: debug.Module{Version: v}} }
	for _, c := range []struct {
		stamp string
		info  *debug.BuildInfo
		want  string
	}{
		{"v1.0.0-3-g1a2b3c4-dirty", module("v1.0.1"), "v1.0.0-3-g1a2b3c4-dirty"},
		{"", module("v1.0.1"), "v1.0.1"},
		{"", module("(devel)"), "unknown"},
		{"", module(""), "unknown"},
		{"", nil, "unknown"},
	} {
		if got := source(c.stamp, c.info); got != c.want {
			t.Errorf("source(%q, %v) = %q, want %q", c.stamp, c.info, got, c.want)
		}
	}
}
