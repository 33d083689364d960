//go:build linux

package fusefs

import (
	"reflect"
	"testing"
)

func TestExposureKeepsTheLatestRangesAndTheHullOfAll(t *testing.T) {
	const limit = maxRecentBytes
	for _, c := range []struct {
		reads []span
		want  exposure
	}{
		{[]span{{0, 10}, {10, 20}, {5, 15}}, exposure{span{0, 20}, []span{{0, 20}}, false}},
		{[]span{{40, 50}, {0, 10}}, exposure{span{0, 50}, []span{{0, 10}, {40, 50}}, false}},
		{[]span{{0, limit}, {limit, limit + 10}}, exposure{span{0, limit + 10}, []span{{10, limit + 10}}, true}},
		{[]span{{0, 10}, {20, limit + 20}}, exposure{span{0, limit + 20}, []span{{20, limit + 20}}, true}},
	} {
		var e *exposure
		for _, read := range c.reads {
			e = e.with(read)
		}
		if !reflect.DeepEqual(*e, c.want) {
			t.Errorf("after %v: got %+v, want %+v", c.reads, *e, c.want)
		}
	}
}
