package remote

import (
	"sync"
	"time"
)

// steps is the number of parts in which a watchdog counts a timeout.
const steps = 10

// A watchdog times a wait for the server. It counts in steps, and a step that
// ends late is still only one. So the time for which this process was stopped
// is not held against a server whose answer is waiting to be read.
type watchdog struct {
	step   time.Duration
	expire func()

	mu    sync.Mutex // guards the rest, and is held over expire
	left  int        // steps; 0 if no wait is being timed
	timer *time.Timer
}

func newWatchdog(timeout time.Duration, expire func()) *watchdog {
	w := &watchdog{step: timeout / steps, expire: expire}
	w.timer = time.AfterFunc(time.Hour, w.tick)
	w.timer.Stop()
	return w
}

// start begins a wait of some timeouts, in place of any that is under way.
func (w *watchdog) start(timeouts int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left = timeouts * steps
	w.timer.Reset(w.step)
}

// stop ends the wait. Once it returns, expire is not running and will not run.
func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.left = 0
	w.timer.Stop()
}

func (w *watchdog) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.left == 0 {
		return
	}
	if w.left--; w.left == 0 {
		w.expire()
	} else {
		w.timer.Reset(w.step)
	}
}
