package claim

import (
	"errors"
	"time"

	"github.com/inodefs/inodefs/disk"
)

const (
	// A look is fresh for as long as some reads of the claim take, and at least
	// for the time that a busy machine may keep a process waiting.
	freshReads = 4
	leastFresh = 4 * time.Millisecond

	// maxLooks lets that time grow to a lease.
	maxLooks = 6
)

// bid makes a write to the claim for which there is no lease. It rests on look,
// which must fail if the write is not due, and leaves the process only while
// that look is fresh: after a pause, bid looks again. Each look counts for four
// times as long as the last, since the cause may be a slow link.
//
// It returns when the last look began.
func (s site) bid(look func() error, p []byte, off int64) (time.Time, error) {
	for try := range maxLooks {
		asked := time.Now()
		if err := look(); err != nil {
			return asked, err
		}
		if _, err := s.within(asked, min(s.fresh()<<(2*try), lease)).WriteAt(p, off); !errors.Is(err, disk.ErrLate) {
			return asked, err
		}
	}
	return time.Time{}, errTooSlow
}

// fresh returns for how long a first look counts.
func (s site) fresh() time.Duration {
	return min(max(leastFresh, freshReads*time.Duration(s.quickest.Load())), lease)
}

// within returns the device for changes that must leave before since is limit old.
func (s site) within(since time.Time, limit time.Duration) disk.Device {
	inTime := func() bool { return s.lock == memoryLock || elapsed(since) < limit }
	return disk.Lane{Urgent: true, InTime: inTime}.On(s.whole)
}

// cover returns how long to wait after a bid that has landed, before a look can
// tell whether it stands.
func cover(asked time.Time) time.Duration {
	if elapsed(asked) < settle {
		return settle // by then a rival's bid has landed too
	}
	// We were too slow for a rival's wait to cover, and may have overwritten a
	// winner, whose lease must now run out.
	return lapse
}

// elapsed returns the time since t by the clock that has moved more. The
// monotonic one stands still while the machine is suspended.
func elapsed(t time.Time) time.Duration {
	now := time.Now()
	return max(now.Sub(t), now.Round(0).Sub(t.Round(0)))
}
