package engine_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestUnlinkedFileLivesUntilItsLastHoldGoes(t *testing.T) {
	f := volumetest.New(t, mib)
	empty, data := f.Usage(), volumetest.Bytes(1, 10*block)
	ino := f.WriteFile("file", data[:5*block])
	f.Hold("file")
	f.Hold("file")
	f.Remove("file")
	f.Forget(ino, 1)

	f.Write(ino, data[5*block:], 5*block)
	if other := f.WriteFile("other", nil); other == ino {
		t.Error("a held inode's number was reused")
	}
	f.Remove("other")
	if attr, err := f.GetAttr(ino); err != nil || attr.Links != 0 || !bytes.Equal(f.Read(ino, 0, len(data)), data) {
		t.Errorf("the file has %d links or the wrong contents (%v)", attr.Links, err)
	}

	f.Forget(ino, 1)
	if usage := f.Usage(); usage != empty {
		t.Errorf("usage %+v, want %+v", usage, empty)
	}
}

func TestReusedInodeNumberHasANewGeneration(t *testing.T) {
	f := volumetest.New(t, mib)
	seen := map[uint64]bool{}
	for range 4 {
		f.WriteFile("file", nil)
		attr := f.Stat("file")
		if attr.Ino != fsys.RootIno+1 || seen[attr.Generation] {
			t.Errorf("inode %d has generation %d, after %v", attr.Ino, attr.Generation, seen)
		}
		seen[attr.Generation] = true
		f.Remove("file")
		f.Reopen()
	}
}

func TestUnnamedFileLastsOnlyIfItIsLinked(t *testing.T) {
	f := volumetest.New(t, mib)
	data := volumetest.Bytes(1, 3*block)
	var inos [2]fsys.Ino
	for i := range inos {
		attr, err := f.CreateUnlinked(fsys.RootIno, regular)
		f.Must(err)
		f.Write(attr.Ino, data, 0)
		inos[i] = attr.Ino
	}
	f.Must(errorOf(f.Link(inos[0], fsys.RootIno, "named")))
	f.Must(f.Sync())
	f.Kill()
	f.WantFile("named", data)
	f.WantErr(errorOf(f.GetAttr(inos[1])), syscall.ESTALE)
}

func TestHeldFileThatLostItsLastNameCanBeGivenAnother(t *testing.T) {
	f := volumetest.New(t, mib)
	data := volumetest.Bytes(1, 3*block)
	ino := f.WriteFile("old", data)
	f.Hold("old")
	f.Remove("old")
	f.Must(errorOf(f.Link(ino, fsys.RootIno, "new")))
	f.Forget(ino, 2)
	f.Must(f.Sync())
	f.Kill()
	f.WantFile("new", data)
}

func TestRemovedDirectoryTakesNoNewNames(t *testing.T) {
	f := volumetest.New(t, mib)
	file := f.WriteFile("file", nil)
	f.Mkdir("dir")
	dir := f.Hold("dir")
	f.Remove("dir")
	f.WantErr(errorOf(f.Create(dir, "x", regular)), syscall.ENOENT)
	f.WantErr(errorOf(f.Link(file, dir, "x")), syscall.ENOENT)
	f.WantErr(f.Rename(fsys.RootIno, "file", dir, "x", fsys.RenameOptions{}), syscall.ENOENT)
	if attr, err := f.GetAttr(dir); err != nil || attr.Links != 0 {
		t.Errorf("the directory has %d links (%v)", attr.Links, err)
	}
}

func TestFilesUnlinkedOrReplacedWhileOpenAreFreedAfterACrash(t *testing.T) {
	f := volumetest.New(t, mib)
	f.WriteFile("stays", []byte("new"))
	before := f.Usage()
	var held []fsys.Ino
	for i := range 5 {
		name := fmt.Sprint(i)
		f.WriteFile(name, volumetest.Bytes(uint64(i), 8*block))
		held = append(held, f.Hold(name))
		if i > 0 {
			f.Remove(name)
		}
	}
	f.Move("stays", "0")
	f.Forget(held[2], 1) // from the middle of the list
	f.Must(f.Sync())
	f.Kill()
	f.WantFile("0", []byte("new"))
	if after := f.Usage(); after != before {
		t.Errorf("usage %+v, want %+v", after, before)
	}
}

func TestClosedVolumeRefusesCalls(t *testing.T) {
	f := volumetest.New(t, mib)
	v, ino := f.Volume, f.WriteFile("file", []byte("x"))
	f.Shut()
	rec := f.Device.Record()
	_, _, writeErr := v.WriteAt(ino, volumetest.Bytes(1, block), 0, 0)
	for _, err := range []error{writeErr, errorOf(v.GetAttr(ino)), errorOf(v.Create(fsys.RootIno, "x", regular)), v.Sync()} {
		f.WantErr(err, fs.ErrClosed)
	}
	v.Forget(ino, 1)
	_ = v.Close() // Whatever it says, it must not write.
	if rec.Len() > 0 {
		t.Errorf("the device was sent %v", rec.Calls())
	}
}

// Close frees the files that are held and have no name. A caller who has yet to
// learn of it must not reach, by the number that it holds, a newer file.
func TestCallDuringCloseCannotWriteToAnotherFile(t *testing.T) {
	f := volumetest.New(t, mib)
	stale := f.WriteFile("stale", nil)
	f.Must(f.SetXattr(f.WriteFile("slow", nil), "user.large", volumetest.Bytes(1, 2*block), 0))
	sb := f.Volume.(*fsys.Engine).Superblock()
	var meanwhile func() // called at the next read of a tree's block
	f.Config.Wrap = func(dev disk.Device) disk.Device {
		return disktest.Intercept(dev, func(c disktest.Call) error {
			if c.Op == disktest.Read && sb.InData(layout.Run{Start: layout.Addr(c.Off / block), Count: 1}) && meanwhile != nil {
				do := meanwhile
				meanwhile = nil
				do()
			}
			return nil
		})
	}
	f.Reopen()
	for _, name := range []string{"slow", "stale"} { // they are freed last first
		f.Hold(name)
		f.Remove(name)
	}

	v := f.Volume
	var createErr, writeErr error
	meanwhile = func() {
		_, createErr = v.Create(fsys.RootIno, "new", regular)
		_, _, writeErr = v.WriteAt(stale, []byte("astray"), 0, 0)
	}
	f.Reopen()
	f.WantErr(createErr, fs.ErrClosed)
	f.WantErr(writeErr, fs.ErrClosed)
	if createErr == nil {
		f.WantFile("new", nil)
	}
}

func TestHoldByNumberKeepsAFileThatHasAName(t *testing.T) {
	f := volumetest.New(t, mib)
	ino := f.WriteFile("f", []byte("text"))
	f.Must(errorOf(f.Volume.(*fsys.Engine).Hold(ino)))
	f.Must(f.Unlink(fsys.RootIno, "f"))
	f.Must(errorOf(f.GetAttr(ino)))
	for _, stale := range []fsys.Ino{ino, 0, ino + 1, 1 << 60} {
		f.WantErr(errorOf(f.Volume.(*fsys.Engine).Hold(stale)), syscall.ESTALE)
	}
	f.Forget(ino, 1)
	f.WantErr(errorOf(f.GetAttr(ino)), syscall.ESTALE)
}
