package engine_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

// dataBlocks returns the numbers of a file's blocks that are not holes.
func dataBlocks(f *volumetest.Fixture, name string) (blocks []int64) {
	f.Must(volumetest.DataBlocks(f.Volume, f.Stat(name), func(off int64) { blocks = append(blocks, off/block) }))
	return blocks
}

func TestMistakesWithContentsGetLinuxsErrorsAndChangeNothing(t *testing.T) {
	f := volumetest.New(t, mib)
	file, link := f.WriteFile("file", []byte("data")), f.Symlink("file", "link")
	write := func(ino fsys.Ino, off int64, flags fsys.WriteFlags) error {
		_, _, err := f.WriteAt(ino, []byte("xy"), off, flags)
		return err
	}
	truncate := func(ino fsys.Ino, size int64) error {
		return errorOf(f.SetAttr(ino, fsys.Change{Fields: fsys.ChangeSize | fsys.ChangeUID, Size: size, UID: 9}))
	}
	before := f.Tree()
	f.Clock.Advance(time.Hour)
	for _, c := range []struct {
		name      string
		got, want error
	}{
		{"read of a directory", errorOf(f.ReadAt(fsys.RootIno, make([]byte, 1), 0)), syscall.EISDIR},
		{"read of a symlink", errorOf(f.ReadAt(link, make([]byte, 1), 0)), syscall.EINVAL},
		{"read before the start", errorOf(f.ReadAt(file, make([]byte, 1), -1)), syscall.EINVAL},
		{"write to a directory", write(fsys.RootIno, 0, 0), syscall.EISDIR},
		{"write before the start", write(file, -1, 0), syscall.EINVAL},
		{"write past the largest size", write(file, math.MaxInt64, 0), syscall.EFBIG},
		{"truncate of a directory", truncate(fsys.RootIno, 0), syscall.EISDIR},
		{"truncate of a symlink", truncate(link, 0), syscall.EINVAL},
		{"truncate below zero", truncate(file, -1), syscall.EINVAL},
		{"allocate of nothing", f.Allocate(file, 0, 0, 0), syscall.EINVAL},
		{"allocate before the start", f.Allocate(file, -1, 2, 0), syscall.EINVAL},
		{"allocate past the largest size", f.Allocate(file, 2, math.MaxInt64, 0), syscall.EFBIG},
		{"punch and zero at once", f.Allocate(file, 0, 1, fsys.AllocatePunch|fsys.AllocateZero), syscall.EOPNOTSUPP},
		{"write with an unknown flag", write(file, 0, 1<<31), syscall.EINVAL},
		{"change of an unknown field", errorOf(f.SetAttr(file, fsys.Change{Fields: 1 << 31})), syscall.EINVAL},
		{"allocate with an unknown flag", f.Allocate(file, 0, 1, 1<<31), syscall.EOPNOTSUPP},
		{"swap with a directory", f.SwapContents(file, fsys.RootIno), syscall.EISDIR},
		{"data at the end", errorOf(f.NextData(file, 4)), syscall.ENXIO},
		{"hole at the end", errorOf(f.NextHole(file, 4)), syscall.ENXIO},
		{"data before the start", errorOf(f.NextData(file, -1)), syscall.ENXIO},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: %v, want %v", c.name, c.got, c.want)
		}
	}
	f.WantTree(before)
}

func TestFileReachesTheLargestSize(t *testing.T) {
	f := volumetest.New(t, mib)
	ino := f.WriteFile("file", []byte("first"))
	f.Write(ino, []byte("last"), math.MaxInt64-4)
	f.Reopen()
	if got := f.Read(ino, math.MaxInt64-6, 100); string(got) != "\x00\x00last" {
		t.Errorf("the file ends with %q", got)
	}
	if end, err := f.NextHole(ino, math.MaxInt64-1); end != math.MaxInt64 || err != nil {
		t.Errorf("the last hole is at %d (%v)", end, err)
	}
	f.Must(f.Allocate(ino, 1, math.MaxInt64-1, fsys.AllocatePunch))
	if got := string(f.Read(ino, 0, 2)) + string(f.Read(ino, math.MaxInt64-1, 2)); got != "f\x00\x00" {
		t.Errorf("after a punch its ends hold %q", got)
	}
}

func TestHolesTakeNoSpaceAndCanBeSought(t *testing.T) {
	f := volumetest.New(t, mib)
	ino := f.WriteFile("file", nil)
	f.Write(ino, volumetest.Bytes(1, 2*block), 3*block)
	f.Write(ino, []byte("x"), 1000*block+5)
	f.Truncate(ino, 1<<50)
	if got := dataBlocks(f, "file"); !slices.Equal(got, []int64{3, 4, 1000}) || f.Stat("file").Allocated != 3*block {
		t.Errorf("data in blocks %v, taking %d bytes", got, f.Stat("file").Allocated)
	}
	data, _ := f.NextData(ino, 3*block+7)
	hole, _ := f.NextHole(ino, 7)
	if data != 3*block+7 || hole != 7 {
		t.Errorf("from within data and a hole, the next are at %d and %d", data, hole)
	}
}

func TestTinyFilesAndShortLinksTakeNoBlock(t *testing.T) {
	f := volumetest.New(t, mib)
	before := f.Usage().FreeBlocks
	ino := f.WriteFile("f", volumetest.Bytes(1, 100))
	f.Must(f.SetXattr(ino, "user.k", []byte("value"), 0))
	f.Symlink(strings.Repeat("t", 100), "l")
	if after := f.Usage().FreeBlocks; after != before {
		t.Errorf("%d blocks were taken", before-after)
	}
}

func TestAllocateReservesPunchesAndZeroes(t *testing.T) {
	for _, c := range []struct {
		name        string
		off, length int64
		flags       fsys.AllocateFlags
		size, taken int64
		data        []int64
	}{
		{"extend", 2 * block, 4*block + 1, 0, 6*block + 1, 7, []int64{0, 1, 2, 3}},
		{"keep size", 2 * block, 4*block + 1, fsys.AllocateKeepSize, 4 * block, 7, []int64{0, 1, 2, 3}},
		{"punch", block - 1, 2*block + 2, fsys.AllocatePunch, 4 * block, 2, []int64{0, 3}},
		{"punch within a block", 5, 10, fsys.AllocatePunch, 4 * block, 4, []int64{0, 1, 2, 3}},
		{"punch past the end", 3 * block, 9 * block, fsys.AllocatePunch, 4 * block, 3, []int64{0, 1, 2}},
		{"zero", block - 1, 2*block + 2, fsys.AllocateZero, 4 * block, 4, []int64{0, 3}},
		{"zero and extend", 3 * block, 2 * block, fsys.AllocateZero, 5 * block, 5, []int64{0, 1, 2}},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := volumetest.New(t, mib)
			want := volumetest.Bytes(1, 4*block)
			f.Must(f.Allocate(f.WriteFile("file", want), c.off, c.length, c.flags))
			f.Reopen()
			want = append(want, make([]byte, c.size-4*block)...)
			if c.flags&(fsys.AllocatePunch|fsys.AllocateZero) != 0 {
				clear(want[c.off:min(c.off+c.length, c.size)])
			}
			f.WantFile("file", want)
			if taken, data := f.Stat("file").Allocated/block, dataBlocks(f, "file"); taken != c.taken || !slices.Equal(data, c.data) {
				t.Errorf("takes %d blocks with data in %v, want %d and %v", taken, data, c.taken, c.data)
			}
		})
	}
}

func TestShrinkThenGrowShowsZeros(t *testing.T) {
	const full = 3*block + 77
	grows := map[string]func(f *volumetest.Fixture, ino fsys.Ino){
		"truncate": func(f *volumetest.Fixture, ino fsys.Ino) { f.Truncate(ino, full) },
		"write":    func(f *volumetest.Fixture, ino fsys.Ino) { f.Write(ino, []byte{0}, full-1) },
		"allocate": func(f *volumetest.Fixture, ino fsys.Ino) { f.Must(f.Allocate(ino, full-1, 1, 0)) },
		"zero":     func(f *volumetest.Fixture, ino fsys.Ino) { f.Must(f.Allocate(ino, full-1, 1, fsys.AllocateZero)) },
		"write nearby": func(f *volumetest.Fixture, ino fsys.Ino) {
			f.Write(ino, []byte{0}, f.Stat("file").Size+3)
			f.Truncate(ino, full)
		},
	}
	f := volumetest.New(t, mib)
	for name, grow := range grows {
		for _, sizes := range [][2]int{{100, 1}, {full, 0}, {full, 1}, {full, 200}, {full, block - 1}, {full, block}, {full, block + 1}, {full, full - 10}} {
			for _, reopen := range []bool{false, true} {
				data := volumetest.Bytes(1, sizes[0])
				ino := f.WriteFile("file", data)
				f.Truncate(ino, int64(sizes[1]))
				if reopen {
					f.Reopen()
				}
				grow(f, ino)
				if f.WantFile("file", append(data[:sizes[1]], make([]byte, full-sizes[1])...)); t.Failed() {
					t.Fatalf("cut from %d to %d, reopened %v, grown by %s", sizes[0], sizes[1], reopen, name)
				}
				f.Remove("file")
			}
		}
	}
}

func TestSwapExchangesContentsAndNothingElse(t *testing.T) {
	f := volumetest.New(t, 4*mib)
	volumetest.Populate(f.Paths)
	pair := workload.NewPair(f)
	pair.Do(workload.Swap("files/fragmented", "files/tiny"), workload.Swap("attrs/large", "files/sparse"))
	pair.Reopen()
	pair.Compare()
}

func TestDamagedDataIsEIOAndIsReported(t *testing.T) {
	f := volumetest.New(t, mib)
	data := volumetest.Bytes(1, 3*block)
	ino := f.WriteFile("file", data)
	f.Reopen()
	off := offsetOf(f, data[block:2*block])
	f.Must(errorOf(f.Device.WriteAt([]byte{data[block] ^ 1}, off)))

	f.WantErr(errorOf(f.ReadAt(ino, make([]byte, 1), 2*block-1)), syscall.EIO)
	_, _, err := f.WriteAt(ino, []byte("part"), block+10, 0)
	f.WantErr(err, syscall.EIO)
	if reports := f.Reports(); len(reports) == 0 || !strings.Contains(reports[0].Error(), fmt.Sprint("block ", off/block)) {
		t.Errorf("the reports %v do not name block %d", reports, off/block)
	}
	f.Write(ino, data[block:2*block], block)
	f.WantFile("file", data)
}

func TestDataThatTheDeviceFailedToWriteIsNotCalledDamage(t *testing.T) {
	f := volumetest.New(t, mib)
	ino := f.WriteFile("file", nil)
	f.Shut()
	data := volumetest.Bytes(1, 3*block)
	v, err := fsys.Open(disktest.Intercept(f.Device, func(c disktest.Call) error {
		if c.Op == disktest.Write && c.Length == int64(len(data)) {
			return syscall.ENOSPC
		}
		return nil
	}), f.Config.Open)
	f.Must(err)
	_, _, err = v.WriteAt(ino, data, 0, 0)
	f.WantErr(err, syscall.ENOSPC)

	_, err = v.ReadAt(ino, data, 0)
	if errno, _ := errors.AsType[syscall.Errno](err); errno != syscall.EIO || layout.IsDamage(err) || !strings.Contains(err.Error(), "device failed") {
		t.Errorf("the read gave %v", err)
	}
	f.WantErr(v.Close(), syscall.ENOSPC)
}

// offsetOf returns where on the device a block with these contents lies.
func offsetOf(f *volumetest.Fixture, contents []byte) int64 {
	f.T.Helper()
	got := make([]byte, block)
	for _, off := range f.Device.Written() {
		if f.Must(errorOf(f.Device.ReadAt(got, off))); bytes.Equal(got, contents) {
			return off
		}
	}
	f.T.Fatalf("no block of the device has the contents")
	return 0
}
