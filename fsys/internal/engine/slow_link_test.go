package engine_test

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

// A narrowLink is a disk with no lock, whose transfers take turns at a rate.
type narrowLink struct {
	disk.Device
	rate atomic.Int64 // bytes a second; 0 is no limit

	mu   sync.Mutex
	free time.Time // when the last transfer ends
}

func (l *narrowLink) Info() disk.Info { return disk.Info{Size: l.Device.Info().Size} }

func (l *narrowLink) carry(n int) {
	if rate := l.rate.Load(); rate > 0 {
		l.mu.Lock()
		wait := max(time.Until(l.free), 0) + time.Duration(n)*time.Second/time.Duration(rate)
		l.free = time.Now().Add(wait)
		l.mu.Unlock()
		time.Sleep(wait)
	}
}

func (l *narrowLink) ReadAt(p []byte, off int64) (int, error) {
	l.carry(len(p))
	return l.Device.ReadAt(p, off)
}

func (l *narrowLink) WriteAt(p []byte, off int64) (int, error) {
	l.carry(len(p))
	return l.Device.WriteAt(p, off)
}

// whileReading calls during while a file is read in order over a narrow link.
func whileReading(t *testing.T, rate int64, during func(e *fsys.Engine, other disk.Device) error) {
	medium := disk.NewMemory(96 << 20)
	link := &narrowLink{Device: medium}
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(mkfs.Format(link, mkfs.Options{}))
	e, err := fsys.Open(link, fsys.Options{CommitInterval: -1})
	check(err)
	const size, piece = 64 << 20, 128 << 10
	file, err := e.Create(fsys.RootIno, "big", fsys.Spec{Mode: fsys.TypeRegular | 0o644})
	check(err)
	_, _, err = e.WriteAt(file.Ino, make([]byte, size), 0, 0)
	check(err)
	check(e.Sync())

	link.rate.Store(rate)
	var reader sync.WaitGroup
	var stop atomic.Bool
	reader.Go(func() {
		for p, off := make([]byte, piece), int64(0); !stop.Load(); off = (off + piece) % size {
			if _, err := e.ReadAt(file.Ino, p, off); err != nil {
				t.Errorf("reading: %v", err)
				return
			}
		}
	})
	time.Sleep(20 * time.Second)
	if err := during(e, &narrowLink{Device: medium}); err != nil {
		t.Error(err)
	}
	stop.Store(true)
	reader.Wait()
	if err := e.Close(); err != nil {
		t.Errorf("closing: %v", err)
	}
}

func TestReadingOverASlowLinkKeepsTheClaim(t *testing.T) {
	for name, during := range map[string]func(*fsys.Engine, disk.Device) error{
		"it can still write": func(e *fsys.Engine, _ disk.Device) error {
			for i := range 5 {
				if _, err := e.Create(fsys.RootIno, fmt.Sprint(i), fsys.Spec{Mode: fsys.TypeRegular}); err != nil {
					return err
				}
				if err := e.Sync(); err != nil {
					return err
				}
				time.Sleep(5 * time.Second)
			}
			return nil
		},
		"others are refused": func(_ *fsys.Engine, other disk.Device) error {
			for range 10 {
				rival, err := fsys.Open(other, fsys.Options{CommitInterval: -1})
				if err == nil {
					return errors.Join(errors.New("a second writer got in"), rival.Close())
				} else if !errors.Is(err, syscall.EBUSY) {
					return err
				}
			}
			return nil
		},
	} {
		for _, kib := range []int64{100, 250, 500, 1000, 2000} {
			t.Run(fmt.Sprintf("%s at %d KiB a second", name, kib), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { whileReading(t, kib<<10, during) })
			})
		}
	}
}
