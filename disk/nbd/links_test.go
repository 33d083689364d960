package nbd

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/fsys"
)

// These tests run a whole writer over a link that is slow or has died.

// A line carries bytes in one direction, in turn and at a rate.
type line struct {
	rate  int64         // bytes a second
	burst time.Duration // how much idleness it makes up for, as a throttle does

	mu   sync.Mutex
	free time.Time // when the last transfer ends
}

func (l *line) carry(n int64) {
	l.mu.Lock()
	if earliest := time.Now().Add(-l.burst); l.free.Before(earliest) {
		l.free = earliest
	}
	l.free = l.free.Add(time.Duration(n) * time.Second / time.Duration(l.rate))
	until := l.free
	l.mu.Unlock()
	time.Sleep(time.Until(until))
}

// throttle puts the server behind two lines, and a round trip's delay.
func (s *fakeServer) throttle(up, down *line, trip time.Duration) {
	payload := func(c command, kind uint16) int64 {
		if c.Kind == kind {
			return int64(c.Length)
		}
		return 0
	}
	s.before = func(c command) uint32 {
		up.carry(28 + payload(c, cmdWrite))
		time.Sleep(trip / 2)
		return 0
	}
	s.after = func(c command) {
		down.carry(16 + payload(c, cmdRead))
		time.Sleep(trip / 2)
	}
}

func TestASlowLinkIsFilledAndDoesNotCostTheClaim(t *testing.T) {
	for _, c := range []struct {
		minBlock    uint32
		up, down    int64 // KiB a second
		trip, burst time.Duration
	}{
		{512, 128, 128, 20 * time.Millisecond, 0},
		{512, 128, 128, 0, 2 * time.Second},
		{512, 128, 100_000, 20 * time.Millisecond, 0},
		{512, 1280, 1280, 0, 2 * time.Second},
		{512, 1000, 1000, 300 * time.Millisecond, 0},
		{4096, 128, 128, 300 * time.Millisecond, 0},
		{32768, 128, 128, 20 * time.Millisecond, 0},
		{65536, 256, 256, 20 * time.Millisecond, 0},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const seconds = 30
				medium, want := formatted(t, 128<<20), contentsOf("big", int(c.up<<10)*seconds)
				s := serverOf(medium, c.minBlock)
				s.throttle(&line{rate: c.up << 10, burst: c.burst}, &line{rate: c.down << 10, burst: c.burst}, c.trip)
				e, err := fsys.Open(s.open(t), fsys.Options{CommitInterval: -1, Report: func(err error) { t.Error(err) }})
				must(t, err)

				var done atomic.Bool
				var rivals sync.WaitGroup
				rivals.Go(func() {
					for !done.Load() {
						if rival, err := fsys.Open(localFile{medium}, fsys.Options{}); !errors.Is(err, syscall.EBUSY) {
							t.Errorf("a second writer was not refused: %v", err)
							if done.Store(true); err == nil {
								_ = rival.Close() // the test has failed
							}
						}
					}
				})
				began := time.Now()
				err = errors.Join(fsys.NewFS(e).WriteFile("big", want, 0o644), e.Sync())
				writing := time.Since(began)
				got, readErr := fsys.NewFS(e).ReadFile("big")
				done.Store(true)
				rivals.Wait()
				must(t, errors.Join(err, readErr, e.Close()))
				if !bytes.Equal(got, want) {
					t.Error("the file differs")
				}
				// On a longer link, much of the time goes to waiting for metadata.
				if t.Logf("writing took %v", writing); c.trip <= 100*time.Millisecond && writing > 2*seconds*time.Second {
					t.Errorf("writing took %v on a link that needs %d s", writing, seconds)
				}
			})
		})
	}
}

func TestAnIdleWriterLearnsOfADeadLink(t *testing.T) {
	for _, c := range []struct {
		text         string
		kill         func(s *fakeServer, silent *atomic.Bool)
		logged, dead time.Duration
	}{
		{"closed the connection", func(s *fakeServer, _ *atomic.Bool) { _ = s.conn.Close() }, time.Second, time.Second},
		{"has not answered for 5s", func(_ *fakeServer, silent *atomic.Bool) { silent.Store(true) }, 6 * time.Second, 31 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			var silent atomic.Bool
			s, reports := serverOf(formatted(t, volumeSize), 512), make(chan error, 10)
			s.after = func(command) {
				if silent.Load() {
					time.Sleep(time.Hour)
				}
			}
			e, err := fsys.Open(s.open(t), fsys.Options{Report: func(err error) { reports <- err }})
			must(t, err)
			must(t, errors.Join(fsys.NewFS(e).Mkdir("early", 0o755), e.Sync())) // another needs no read
			time.Sleep(time.Minute + time.Millisecond)
			if len(reports) > 0 {
				t.Errorf("a sound link was reported: %v", <-reports)
			}
			c.kill(s, &silent)
			if time.Sleep(c.logged); len(reports) == 0 {
				t.Errorf("nothing is reported after %v", c.logged)
			} else {
				wantError(t, <-reports, c.text)
			}
			time.Sleep(c.dead - c.logged)
			wantErrno(t, "mkdir", fsys.NewFS(e).Mkdir("late", 0o755), syscall.EROFS)
			wantErrno(t, "close", e.Close(), syscall.EIO)
		})
	}
}
