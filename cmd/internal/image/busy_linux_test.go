package image

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newImage(t *testing.T, flags *Flags) string {
	name := filepath.Join(t.TempDir(), "image")
	target, err := flags.OpenTarget(name, 1<<20, false)
	noError(t, err)
	_, err = target.Format(target.Size, DefaultOptions())
	noError(t, errors.Join(err, target.Close()))
	return name
}

func TestALiveWriterIsNamedAndNotWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		flags := &Flags{Offset: 8192}
		name := newImage(t, flags)
		writer, err := flags.Open(name, fsys.Options{Holder: "mounted on /mnt"})
		noError(t, err)
		began := time.Now()
		_, reading := flags.Open(name, fsys.Options{ReadOnly: true})
		_, formatting := flags.OpenTarget(name, 0, true)
		for _, err := range []error{reading, formatting} {
			text := fmt.Sprint(err)
			if !errors.Is(err, syscall.EBUSY) || !strings.Contains(text, "mounted on /mnt") || !strings.Contains(text, fmt.Sprint("process ", os.Getpid())) {
				t.Errorf("got error %v", err)
			}
		}
		if took := time.Since(began); took > 3*grace {
			t.Errorf("two refusals took %v", took)
		}
		noError(t, writer.Close())
	})
}

func TestAClosingHolderIsWaitedForHoweverLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		flags := &Flags{}
		name := newImage(t, flags)
		holder, err := flags.OpenDevice(name, disk.FileOptions{})
		noError(t, err)
		go func() {
			time.Sleep(grace / 2)
			holder.MarkClosing()
			time.Sleep(30 * grace)
			_ = holder.Close() // had it failed, the lock would stay
		}()
		next, err := flags.Open(name, fsys.Options{})
		noError(t, err)
		noError(t, next.Close())
	})
}

// lockless is the same file as a network server would offer it.
type lockless struct {
	unlocked
}

func (l lockless) WriteAt(p []byte, off int64) (int, error) { return l.file.WriteAt(p, off) }
func (l lockless) Info() disk.Info                          { return disk.Info{Size: l.size} }
func (lockless) Flush() error                               { return nil }
func (lockless) Discard(int64, int64) error                 { return errors.ErrUnsupported }

func TestForceDoesNotFormatUnderAWriterThatHoldsNoLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		name := newImage(t, &Flags{})
		file, err := os.OpenFile(name, os.O_RDWR, 0)
		noError(t, err)
		writer, err := fsys.Open(lockless{unlocked{file: file, size: 1 << 20}}, fsys.Options{Holder: "far away"})
		noError(t, err)
		if _, err := new(Flags).OpenTarget(name, 0, true); !strings.Contains(fmt.Sprint(err), "far away") {
			t.Errorf("got error %v", err)
		}
		noError(t, errors.Join(writer.Close(), file.Close()))
	})
}
