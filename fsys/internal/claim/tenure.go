package claim

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"sync"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// maxRenewals bounds the beats that one write waits for. A doubt takes one for
// each second of a lapse, and a pause in the midst of it begins another.
const maxRenewals = 30

// A tenure is a claim that is held, and the lease that it gives.
type tenure struct {
	site
	mine       slot
	own, other int
	traces     *traces
	alarm      alarm

	stop    chan struct{}
	beating sync.WaitGroup

	// renewing is full for a whole beat, and guards beats and beat. It is a
	// channel so that a test's fake clock can run while a write waits for it.
	renewing chan struct{}
	beats    uint64
	beat     []byte // as last written

	mu      sync.Mutex // guards the rest
	current terms
	failure error // why nothing more may be written
}

// terms say what a holder may write.
type terms struct {
	// renewed is when the last good beat began. For a lease from then, it may beat.
	renewed time.Time

	// doubt, unless zero, forbids all but beats. A proof begun after it ends it.
	doubt time.Time
}

// beginTenure starts the heartbeat of a writer whose bid, made at asked, stands.
// That bid counts as a first beat, in doubt until the traces are found intact.
func beginTenure(a *arrival, mine slot, left *traces, asked time.Time) (*tenure, error) {
	t := &tenure{
		site: a.site, mine: mine, own: a.own, other: a.other, traces: left,
		stop: make(chan struct{}), renewing: make(chan struct{}, 1),
		beat: a.seen[a.own].beat(), current: terms{renewed: asked, doubt: asked},
	}
	if t.lock == memoryLock {
		return t, nil
	}
	if err := t.ensureLease(); errors.Is(err, errLost) {
		a.withdraw(mine)
		return nil, busyError("another writer")
	} else if err != nil {
		return nil, err
	}
	t.beating.Go(t.heartbeat)
	return t, nil
}

func (t *tenure) heartbeat() {
	ticker := time.NewTicker(beatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-t.stop:
			return
		case <-ticker.C:
		}
		t.renewing <- struct{}{}
		if err := t.renew(); err != nil && elapsed(t.terms().renewed) >= lease {
			_ = t.fail(err) // until then, a read that failed may succeed next time
		}
		<-t.renewing
		if _, failure := t.state(); failure != nil {
			t.alarm.fail(failure)
			return
		}
	}
}

// ensureLease returns nil if the volume may be written now. A lease that has
// run out, as when the machine has slept, is renewed if nobody has come since.
func (t *tenure) ensureLease() error {
	if leased, err := t.state(); leased || err != nil {
		return err
	}
	t.renewing <- struct{}{}
	defer func() { <-t.renewing }()
	for tries := 0; ; tries++ {
		if leased, err := t.state(); leased || err != nil {
			return err
		}
		if tries == maxRenewals {
			return t.fail(errTooSlow)
		}
		if now := t.terms(); elapsed(now.renewed) < lease {
			time.Sleep(min(time.Until(now.doubt), beatInterval-elapsed(now.renewed)))
		}
		if err := t.renew(); err != nil {
			return t.fail(err)
		}
	}
}

// renew makes one beat. The caller holds renewing.
func (t *tenure) renew() error {
	if _, failure := t.state(); failure != nil {
		return failure
	}
	if t.lock == "" {
		defer t.alarm.await()()
	}
	next := t.terms()
	if elapsed(next.renewed) >= lease {
		return t.revive()
	}
	if !next.doubt.IsZero() {
		asked := time.Now()
		found, err := t.prove()
		if err != nil {
			return err
		}
		if !bytes.Equal(found.beat(), t.beat) { // a rival's bid has undone it
			return t.revive()
		}
		if !asked.Before(next.doubt) {
			next.doubt = time.Time{}
		}
	}
	began, beat := time.Now(), t.nextBeat()
	if _, err := t.within(next.renewed, lease).WriteAt(beat, t.beatOffset()); errors.Is(err, disk.ErrLate) {
		return t.revive()
	} else if err != nil {
		return t.fail(err)
	}
	if t.beat = beat; elapsed(next.renewed) >= lapse { // it may have landed after a takeover
		next.doubt = time.Now().Add(t.suspense(next.renewed))
	}
	if err := t.lose(t.holds(t.mine)); err != nil {
		return err
	}
	next.renewed = began
	t.grant(next)
	return nil
}

// revive makes a beat with no lease, which is a bid. The caller holds renewing.
func (t *tenure) revive() error {
	var unproved error
	var began time.Time
	beat := t.nextBeat()
	asked, err := t.bid(func() error {
		_, unproved = t.prove()
		began = time.Now()
		return unproved
	}, beat, t.beatOffset())
	if unproved != nil {
		return unproved
	} else if err != nil {
		return t.fail(err)
	}
	t.beat = beat
	if err := t.lose(t.holds(t.mine)); err != nil {
		return err
	}
	next := terms{renewed: began, doubt: time.Now().Add(t.suspense(asked))}
	if earlier := t.terms().doubt; earlier.After(next.doubt) {
		next.doubt = earlier
	}
	t.grant(next)
	return nil
}

// suspense returns how long to doubt a beat that rests on what was known at asked.
func (t *tenure) suspense(asked time.Time) time.Duration {
	if t.lock != "" {
		return settle // a file's sector is written alone, so this overwrote nobody
	}
	return cover(asked)
}

func (t *tenure) nextBeat() []byte {
	t.beats++
	return layout.EncodeBeat(t.beats, time.Now())
}

func (t *tenure) beatOffset() int64 { return t.mine.addr.Offset() + layout.ClaimBeatOffset }

// prove returns errLost unless nobody else has had the volume since the claim was
// made. It gives the holder's block as it found it.
func (t *tenure) prove() (slot, error) {
	if _, failure := t.state(); errors.Is(failure, errLost) {
		return slot{}, failure
	}
	// The three reads go together, so that a proof fits in a lease on a distant disk.
	var reading sync.WaitGroup
	var superblockErr, headErr error
	reading.Go(func() { superblockErr = t.traces.superblock.check(t.dev) })
	reading.Go(func() { headErr = t.traces.head.check(t.dev) })
	found, err := t.read()
	reading.Wait()
	if err := cmp.Or(err, superblockErr, headErr); err != nil {
		return slot{}, t.lose(err)
	}
	own, other := found[t.own], found[t.other]
	if own.unreadable {
		return slot{}, errUnreadable
	}
	// A record in the other block may be a rival's that lost. A beat is a winner's.
	if !bytes.Equal(own.record(), t.mine.record()) || t.held(other) && other.beaten() {
		return slot{}, t.lose(errLost)
	}
	return own, nil
}

// lose ends the lease for good if err is errLost. It returns the error to tell.
func (t *tenure) lose(err error) error {
	if !errors.Is(err, errLost) {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current = terms{}
	if !errors.Is(t.failure, fs.ErrClosed) {
		t.failure = errLost
	}
	return t.failure
}

func (t *tenure) terms() terms {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current
}

func (t *tenure) grant(next terms) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure == nil {
		t.current = next
	}
}

// state reports whether a lease is running beyond doubt, and what has stopped writes.
func (t *tenure) state() (leased bool, failure error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lock == memoryLock || t.current.doubt.IsZero() && elapsed(t.current.renewed) < lease, t.failure
}

// fail stops all writing unless err is nil, and returns err.
func (t *tenure) fail(err error) error {
	if err != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.failure == nil {
			t.failure = err
		}
	}
	return err
}
