package remote

import "sync"

// unitLocks keep two writes to parts of one aligned unit from undoing each other.
// Each unit has its own, so that a heartbeat does not wait for every such write.
type unitLocks struct {
	mu   sync.Mutex
	last map[int64]chan struct{} // by offset: closed when the latest comer is done
}

// lock waits for all who came earlier to the unit at off.
func (u *unitLocks) lock(off int64) (unlock func()) {
	done := make(chan struct{})
	u.mu.Lock()
	if u.last == nil {
		u.last = map[int64]chan struct{}{}
	}
	earlier := u.last[off]
	u.last[off] = done
	u.mu.Unlock()
	if earlier != nil {
		<-earlier
	}
	return func() {
		u.mu.Lock()
		defer u.mu.Unlock()
		if u.last[off] == done {
			delete(u.last, off)
		}
		close(done)
	}
}
