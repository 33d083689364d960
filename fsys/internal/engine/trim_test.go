package engine_test

import (
	"errors"
	"math"
	"sync"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// discardedBy returns what Trim says, and checks it against what the device was asked.
func discardedBy(f *volumetest.Fixture, off, length, least int64) int64 {
	f.T.Helper()
	rec := f.Device.Record()
	said, err := f.Volume.(*fsys.Engine).Trim(off, length, least)
	f.Must(err)
	var asked int64
	for _, call := range rec.Calls() {
		if call.Op != disktest.Discard {
			continue
		}
		if asked += call.Length; call.Off < off || call.Off+call.Length-off > length || call.Length < least {
			f.T.Errorf("%v, for %d bytes at %d in runs of %d", call, length, off, least)
		}
	}
	if said != asked {
		f.T.Errorf("it said %d bytes, and discarded %d", said, asked)
	}
	return said
}

func neverDiscarding(size int64) volumetest.Config {
	config := volumetest.Defaults(size)
	config.Open.NoDiscard = true
	return config
}

func TestTrimDiscardsExactlyWhatIsFree(t *testing.T) {
	f := neverDiscarding(300 * mib).New(t) // of three blocks of the bitmap
	volumetest.Populate(f.Paths)
	e := f.Volume.(*fsys.Engine)
	_, err := e.CreateSnapshot("before")
	f.Must(err)
	f.Remove("files/plain")
	f.WriteFile("gone", volumetest.Bytes(1, 5*block))
	f.WriteFile("after", volumetest.Bytes(2, 5*block))
	f.Remove("gone")
	want, err := volumetest.ReadAll(e)
	f.Must(err)

	all := discardedBy(f, 0, math.MaxInt64, 0)
	if free := int64(f.Usage().FreeBlocks+e.Superblock().Reserve()) * block; all != free {
		t.Errorf("discarded %d bytes, and %d are free", all, free)
	}
	if parts := discardedBy(f, 0, 200*mib+1, 0) + discardedBy(f, 200*mib-1, 200*mib, 0); parts != all {
		t.Errorf("discarded %d bytes in parts, and %d at once", parts, all)
	}
	if long := discardedBy(f, 0, math.MaxInt64, mib); long == 0 || long >= all {
		t.Errorf("discarded %d bytes in long runs, of %d", long, all)
	}
	f.Kill()
	if got, err := volumetest.ReadAll(f.Volume); err != nil || !got.Equal(want) {
		t.Errorf("%v\n%s", err, got.Diff(want))
	}
}

func TestTrimSparesWhatIsWrittenMeanwhile(t *testing.T) {
	f := neverDiscarding(4 * mib).New(t)
	var trimming sync.WaitGroup
	trimming.Go(func() {
		for range 200 {
			if _, err := f.Volume.(*fsys.Engine).Trim(0, math.MaxInt64, 0); err != nil {
				t.Error(err)
			}
		}
	})
	defer trimming.Wait()
	ino := f.WriteFile("file", nil)
	for seed := range uint64(300) {
		data := volumetest.Bytes(seed, 20*block)
		f.Truncate(ino, 0)
		f.Write(ino, data, 0)
		f.WantFile("file", data)
	}
}

func TestTrimRefusesAStaleBitmap(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	f.WriteFile("first", volumetest.Bytes(1, block))
	f.Reopen()
	old, at := make([]byte, block), f.Volume.(*fsys.Engine).Superblock().BlockBitmap.Start.Offset()
	_, err := f.Device.ReadAt(old, at)
	f.Must(err)
	f.WriteFile("second", volumetest.Bytes(2, 5*block))
	f.Shut()

	dev := f.Device.Clone()
	_, err = dev.WriteAt(old, at)
	f.Must(err)
	e, err := fsys.Open(dev, fsys.Options{})
	f.Must(err)
	_, err = e.Trim(0, math.MaxInt64, 0)
	f.WantErr(err, syscall.EIO)
	volumetest.Paths{Volume: e, T: t}.WantFile("second", volumetest.Bytes(2, 5*block))
	f.Must(e.Close())
}

func TestTrimRefusesWhatItCannotDo(t *testing.T) {
	config := neverDiscarding(mib)
	config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(call disktest.Call) error {
			if call.Op == disktest.Discard {
				return errors.ErrUnsupported
			}
			return nil
		})
	}
	f := config.New(t)
	trim := func(off, length int64) error {
		_, err := f.Volume.(*fsys.Engine).Trim(off, length, 0)
		return err
	}
	f.WantErr(trim(mib, mib), syscall.EINVAL)
	f.WantErr(trim(0, block-1), syscall.EINVAL)
	f.WantErr(trim(0, mib), errors.ErrUnsupported)
	f.WriteFile("still writable", nil)
	f.Config.Open.ReadOnly = true
	f.Reopen()
	f.WantErr(trim(0, mib), syscall.EROFS)
}
