package remote

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestTimeForWhichTheProcessWasStoppedIsOneStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var expired atomic.Bool
		w := newWatchdog(steps*time.Second, func() { expired.Store(true) })
		w.start(1)
		w.timer.Reset(time.Hour) // as it fires for a process that is stopped
		if time.Sleep(time.Hour + (steps-1)*time.Second - time.Millisecond); expired.Load() {
			t.Error("the server was blamed")
		}
		if time.Sleep(2 * time.Millisecond); !expired.Load() {
			t.Error("the server was not blamed when its own time was up")
		}
	})
}
