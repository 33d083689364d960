package claim

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/inodefs/inodefs/disk"
)

var errSilent = fmt.Errorf("the device has not answered for %v; writes wait until it does, or fail at its timeout", lapse)

// Notify has the heartbeat of a device from Acquire say what it meets, since
// nobody else may be using the device. silent is called each time that a remote
// disk stops answering, and failed when nothing more can be written. Notify does
// nothing for a device from Watch.
func Notify(claimed disk.Device, silent, failed func(error)) {
	if t, ok := claimed.(interface{ alarms() *alarm }); ok {
		t.alarms().listener.Store(&listener{silent, failed})
	}
}

func (t *tenure) alarms() *alarm { return &t.alarm }

// An alarm is the heartbeat's way to the volume's owner, if that listens.
type alarm struct{ listener atomic.Pointer[listener] }

type listener struct{ silent, failed func(error) }

func (a *alarm) fail(err error) {
	if l := a.listener.Load(); l != nil {
		l.failed(err)
	}
}

// await raises the alarm unless answered is called within a lapse. It counts
// ticks and not time, so that a stopped process does not blame the device.
func (a *alarm) await() (answered func()) {
	l := a.listener.Load()
	if l == nil {
		return func() {}
	}
	var counting sync.WaitGroup
	done := make(chan struct{})
	counting.Go(func() {
		for range lapse / beatInterval {
			select {
			case <-done:
				return
			case <-time.After(beatInterval):
			}
		}
		l.silent(errSilent)
	})
	return func() {
		close(done)
		counting.Wait()
	}
}
