//go:build linux

package fusefs

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSpansCoverWhatWasAdded(t *testing.T) {
	const seed, size = 1, 1 << 16
	random := rand.New(rand.NewPCG(seed, 0))
	var ss spans
	var added [size]bool
	for count := 1; count <= 3*maxSpans; count++ {
		from := random.Int64N(size - 8)
		s := span{from, from + 1 + random.Int64N(8)}
		ss = ss.with(s)
		for i := s.from; i < s.to; i++ {
			added[i] = true
		}
		if count%128 != 0 {
			continue
		}
		next := from / 2
		for part, covered := range ss.divide(span{next, size}) {
			for ; next < part.to; next++ {
				// Once there are too many, they may cover more.
				if covered != added[next] && (!covered || count <= maxSpans) || next < part.from {
					t.Fatalf("seed %d: after %d, byte %d is in %v, covered %v", seed, count, next, part, covered)
				}
			}
		}
		if next != size || len(ss) > maxSpans {
			t.Fatalf("seed %d: %d spans were divided up to %d", seed, len(ss), next)
		}
	}
}

func TestSpansWithoutOthers(t *testing.T) {
	got := spans{{0, 10}, {20, 30}, {40, 50}}.without(spans{{5, 25}, {27, 28}, {40, 60}})
	if want := (spans{{0, 5}, {25, 27}, {28, 30}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
