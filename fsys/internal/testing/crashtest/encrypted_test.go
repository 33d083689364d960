package crashtest

import (
	"fmt"
	"testing"

	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// It is the ciphertext that is torn here, within sectors of 4096 bytes, and a hole
// reads as noise.
func TestRandomWorkloadsLeaveAPastThroughTheCipher(t *testing.T) {
	t.Parallel()
	checked, next := 0, *seed
	for ; checked < *states/10; next++ {
		x := newExplorer(t, next, 8)
		scoped(t, func(tb volumetest.TB) {
			f, mix := x.randomImage(tb)
			f.Shut()
			plain := f.Device
			defer func() { f.Shut(); f.Device = plain }() // which is what the fixture can check
			f.Device, f.Config.Wrap = volumetest.Encrypt(tb, plain)
			f.Reopen()
			pair := workload.NewPair(f)
			history := pair.Record(f.Device.Record())
			for range 10 + x.rng.IntN(50) {
				pair.Do(pair.Random(mix, x.rng.IntN)...)
			}
			pair.Reopen()
			for crash := range history.Crashes(x.rng, x.perCut) {
				allowed := func(got volumetest.Tree) error { return history.Explain(got, crash.After) }
				if err := x.check(f.Config.Wrap(crash.Device), allowed); err != nil {
					x.must(fmt.Errorf("seed %d, %v:\n%w", next, crash, err), pair)
				}
			}
		})
		checked += x.checked
	}
	t.Logf("%d crash states, from %d seeds starting at %d", checked, next-*seed, *seed)
}
