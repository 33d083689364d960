package engine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/engine"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestConcurrentCallersLeaveASoundVolume(t *testing.T) {
	config := volumetest.Defaults(4 * mib)
	config.Open = fsys.Options{CommitInterval: time.Millisecond, CacheSize: 1, Atime: fsys.StrictAtime}
	f := config.New(t)
	dirs := []fsys.Ino{fsys.RootIno}
	for _, name := range []string{"0", "1", "2"} {
		f.Mkdir(name)
		dirs = append(dirs, f.Hold(name))
	}
	var wg sync.WaitGroup
	for seed := range uint64(8) {
		wg.Go(func() {
			rng := rand.New(rand.NewPCG(seed, 0))
			for range 1000 {
				if err := meddle(f.Volume, dirs, rng); err != nil && !isLostRace(err) {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	f.Config.Open.Atime = fsys.NoAtime
	f.Reopen()
	f.Tree()
}

func TestCloseAmidCallersLeavesASoundVolume(t *testing.T) {
	for round := range uint64(10) {
		config := volumetest.Defaults(4 * mib)
		config.Open = fsys.Options{CommitInterval: time.Millisecond, CacheSize: 1}
		f := config.New(t)
		v := f.Volume
		var begun, ended sync.WaitGroup
		for caller := range uint64(4) {
			begun.Add(1)
			ended.Go(func() {
				ready := sync.OnceFunc(begun.Done)
				defer ready()
				rng := rand.New(rand.NewPCG(round, caller))
				for calls := 0; ; calls++ {
					if calls == 50 {
						ready()
					}
					if err := meddle(v, []fsys.Ino{fsys.RootIno}, rng); err != nil && !isLostRace(err) {
						f.WantErr(err, fs.ErrClosed)
						return
					}
				}
			})
		}
		begun.Wait()
		f.Shut()
		ended.Wait()
	}
}

func isLostRace(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains(lostRaces, errno)
}

// lostRaces are the errors of a caller that another has got ahead of.
var lostRaces = []syscall.Errno{
	syscall.ENOENT, syscall.EEXIST, syscall.EISDIR, syscall.ENOTDIR, syscall.ENOTEMPTY, syscall.EINVAL, syscall.ENOSPC,
}

// meddle does one thing to one of a few names that every caller shares.
func meddle(v fsys.Volume, dirs []fsys.Ino, rng *rand.Rand) error {
	place := func() (fsys.Ino, string) { return dirs[rng.IntN(len(dirs))], fmt.Sprint(rng.IntN(6)) }
	dir, name := place()
	otherDir, otherName := place()
	attr, err := v.Lookup(dir, name)
	if errors.Is(err, syscall.ENOENT) {
		attr, err = v.Create(dir, name, regular)
	}
	if err != nil {
		return err
	}
	defer v.Forget(attr.Ino, 1)
	off, data := rng.Int64N(20*block), volumetest.Bytes(rng.Uint64(), 1+rng.IntN(8*block))
	switch rng.IntN(13) {
	case 0:
		return v.Unlink(dir, name)
	case 1:
		return v.Rename(dir, name, otherDir, otherName, fsys.RenameOptions{Exchange: attr.Mode.IsDir(), NoReplace: !attr.Mode.IsDir() && off%2 == 0})
	case 2:
		if _, err = v.Link(attr.Ino, otherDir, otherName); err == nil {
			v.Forget(attr.Ino, 1)
		} else if errors.Is(err, syscall.EPERM) {
			return nil
		}
	case 3:
		_, err = v.SetAttr(attr.Ino, fsys.Change{Fields: fsys.ChangeSize, Size: off})
	case 4:
		return v.Allocate(attr.Ino, off, int64(len(data)), fsys.AllocatePunch)
	case 5:
		return v.SetXattr(attr.Ino, "user.x", data, 0)
	case 6:
		return v.ReadDir(dir, 0, func(fsys.DirEntry) bool { return true })
	case 7:
		return v.Sync()
	case 12:
		all := []layout.Run{{Count: layout.MaxBlocks}}
		return engine.MoveBlocks(context.Background(), v.(*fsys.Engine), attr.Ino, engine.Move{From: all})
	case 8, 9:
		_, err = v.ReadAt(attr.Ino, data, off)
	default:
		_, _, err = v.WriteAt(attr.Ino, data, off, 0)
	}
	return err
}

func TestReaderSeesEachWriteWholeOrNotAtAll(t *testing.T) {
	config := volumetest.Defaults(mib) // so small that blocks are soon reused
	config.Open.CommitInterval = time.Millisecond
	f := config.New(t)
	const size = 5*block + 100
	ino := f.WriteFile("file", make([]byte, size))
	var wg sync.WaitGroup
	for caller := range 4 {
		wg.Go(func() {
			p := make([]byte, size)
			for i := range 1000 {
				var err error
				if caller < 2 {
					_, _, err = f.WriteAt(ino, bytes.Repeat([]byte{byte(2*i + caller)}, size), 0, 0)
				} else {
					_, err = f.ReadAt(ino, p, 0)
				}
				if same := bytes.Count(p, p[:1]); err != nil || same != size {
					t.Errorf("%d of %d bytes are of one write (%v)", same, size, err)
					return
				}
			}
		})
	}
	wg.Wait()
}

func TestConcurrentAppendsDoNotOverlap(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	const callers, appends, length = 4, 200, 1000
	ino, want := f.WriteFile("log", nil), make([]byte, callers*appends*length)
	var wg sync.WaitGroup
	for caller := range callers {
		wg.Go(func() {
			for i := range appends {
				record := volumetest.Bytes(uint64(caller*appends+i), length)
				_, end, err := f.WriteAt(ino, record, 0, fsys.WriteAppend)
				if err != nil {
					t.Error(err)
					return
				}
				copy(want[end-length:], record)
			}
		})
	}
	wg.Wait()
	f.WantFile("log", want)
}

// Each call that some work makes to the device is stalled in turn, and meanwhile
// a file that the work has nothing to do with is looked up and read.
func TestStalledDeviceCallDoesNotStopReadsOfOtherFiles(t *testing.T) {
	config := volumetest.Defaults(4 * mib)
	config.Open.Atime = fsys.RelAtime
	image := config.New(t)
	data := volumetest.Bytes(1, 3*block)
	image.WriteFile("other", data)
	volumetest.Populate(image.Paths)
	image.Shut()
	work := func(v fsys.Volume) error {
		fs := fsys.NewFS(v)
		_, err := fs.ReadFile("files/fragmented")
		for i := range 20 { // enough commits to fill the log
			err = errors.Join(err, fs.WriteFile(fmt.Sprint("wide/", i%2), data, 0o644), v.Sync())
		}
		return errors.Join(err, fs.Rename("a/b", "shared/b"), fs.Remove("attrs/large"), v.Sync())
	}

	for n, finished := int64(1), false; !finished; n++ {
		var calls atomic.Int64
		stalled, resume, worked := make(chan disktest.Call), make(chan struct{}), make(chan error, 1)
		var armed atomic.Bool
		config.Wrap = func(dev disk.Device) disk.Device {
			return disktest.Intercept(dev, func(c disktest.Call) error {
				if armed.Load() && calls.Add(1) == n {
					stalled <- c
					<-resume
				}
				return nil
			})
		}
		f := config.On(t, image.Device.Clone())
		f.Clock.Advance(time.Hour) // so that the read has an access time to set
		f.Stat("other")            // a block that both need is rightly waited for
		f.ReadFile("files/block")
		armed.Store(true)
		go func() { worked <- work(f.Volume) }()
		select {
		case call := <-stalled:
			read := make(chan error, 1)
			go func() { read <- errorOf(fsys.NewFS(f.Volume).ReadFile("other")) }()
			select {
			case err := <-read:
				f.WantErr(err, nil)
			case <-time.After(20 * time.Second):
				t.Errorf("the read waits for call %d, %v", n, call)
				finished = true
			}
			close(resume)
			f.Must(<-worked)
		case err := <-worked:
			f.Must(err)
			finished = true
		}
		armed.Store(false)
		f.Shut()
	}
}
