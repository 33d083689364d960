package disk_test

import (
	"testing"

	"github.com/inodefs/inodefs/disk"
)

func TestRoundingLeavesAMultipleAlone(t *testing.T) {
	for n, want := range map[int64]int64{0: 0, 1: 10, 10: 10, 11: 20} {
		if got := disk.RoundUp(n, 10); got != want {
			t.Errorf("%d rounds up to %d, want %d", n, got, want)
		}
	}
}
