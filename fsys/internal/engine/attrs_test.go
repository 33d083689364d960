package engine_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
	"github.com/inodefs/inodefs/fsys/internal/testing/workload"
)

func TestOperationsSetTheTimesThatLinuxDoes(t *testing.T) {
	for _, c := range []struct {
		op        workload.Op
		file, dir string // which of the modify and change times move
	}{
		{workload.Write("d/f", 0, 1, 1, 0), "mc", ""},
		{workload.Write("d/f", 0, 0, 1, 0), "", ""},
		{workload.Write("d/f", 0, 1, 1, fsys.WriteKeepTimes), "", ""},
		{workload.Truncate("d/f", 0), "mc", ""},
		{workload.Allocate("d/f", 0, 1, fsys.AllocatePunch), "mc", ""},
		{workload.SetAttr("d/f", fsys.Change{Fields: fsys.ChangeMode}), "c", ""},
		{workload.SetXattr("d/f", "user.k", nil, 0), "c", ""},
		{workload.Link("d/f", "d/g"), "c", "mc"},
		{workload.Unlink("d/f"), "c", "mc"},
		{workload.Rename("d/f", "moved", fsys.RenameOptions{}), "c", "mc"},
		{workload.Touch("d/g"), "", "mc"},
	} {
		f := volumetest.New(t, mib)
		f.Mkdir("d")
		f.WriteFile("d/f", []byte("data"))
		f.HardLink("d/f", "f")
		workload.NewPair(f).Do(c.op)
		for name, want := range map[string]string{"f": c.file, "d": c.dir} {
			a, moved := f.Stat(name), ""
			for i, when := range []time.Time{a.Atime, a.Mtime, a.Ctime, a.Btime} {
				if !when.Equal(volumetest.Epoch) {
					moved += "amcb"[i : i+1]
				}
			}
			if moved != want {
				t.Errorf("%v moves times %q of %s, want %q", c.op, moved, name, want)
			}
		}
	}
}

func TestTimesAndOwnersKeepTheirWholeRange(t *testing.T) {
	f := volumetest.New(t, mib)
	c := fsys.Change{
		Fields: fsys.ChangeAtime | fsys.ChangeMtime | fsys.ChangeCtime | fsys.ChangeBtime | fsys.ChangeUID | fsys.ChangeGID,
		Atime:  time.Unix(-1, 999_999_999), Mtime: time.Unix(1<<60, 1), Ctime: time.Unix(-1<<60, 2), Btime: time.Unix(0, 0),
		UID: math.MaxUint32 - 1, GID: 1 << 31,
	}
	f.Change(f.WriteFile("file", nil), c)
	f.Reopen()
	a := f.Stat("file")
	if !a.Atime.Equal(c.Atime) || !a.Mtime.Equal(c.Mtime) || !a.Ctime.Equal(c.Ctime) || !a.Btime.Equal(c.Btime) || a.UID != c.UID || a.GID != c.GID {
		t.Errorf("the file has %s", volumetest.Describe(a))
	}
}

func TestAccessTimeFollowsThePolicy(t *testing.T) {
	reads := map[string]func(f *volumetest.Fixture, ino fsys.Ino){
		"file": func(f *volumetest.Fixture, ino fsys.Ino) { f.Read(ino, 0, 1) },
		"link": func(f *volumetest.Fixture, ino fsys.Ino) { f.Must(errorOf(f.Readlink(ino))) },
		"dir": func(f *volumetest.Fixture, ino fsys.Ino) {
			f.Must(f.ReadDir(ino, 0, func(fsys.DirEntry) bool { return true }))
		},
	}
	// The reads are the first, a second soon after, one after a change, and one a day later.
	for policy, want := range map[fsys.AtimePolicy][]bool{
		fsys.RelAtime:    {true, false, true, true},
		fsys.NoAtime:     {false, false, false, false},
		fsys.StrictAtime: {true, true, true, true},
	} {
		config := volumetest.Defaults(mib)
		config.Open.Atime = policy
		f := config.New(t)
		f.WriteFile("file", []byte("x"))
		f.Symlink("file", "link")
		f.Mkdir("dir")
		for name, read := range reads {
			var updated []bool
			for i, wait := range []time.Duration{time.Minute, time.Minute, time.Minute, 25 * time.Hour} {
				if i == 2 {
					f.Change(f.Ino(name), fsys.Change{Fields: fsys.ChangeUID})
				}
				now := f.Clock.Advance(wait)
				read(f, f.Ino(name))
				f.Reopen()
				updated = append(updated, f.Stat(name).Atime.Equal(now))
				if f.Stat(name).Ctime.Equal(now) {
					t.Errorf("reading %s moved its change time", name)
				}
			}
			if !slices.Equal(updated, want) {
				t.Errorf("policy %d: reads of %s updated it %v, want %v", policy, name, updated, want)
			}
		}
	}
}

func TestDroppingSetIDSparesDirectoriesAndMandatoryLocks(t *testing.T) {
	f := volumetest.New(t, mib)
	for before, want := range map[fsys.Mode]fsys.Mode{
		fsys.TypeRegular | 0o7755: fsys.TypeRegular | 0o1755,
		fsys.TypeRegular | 0o6644: fsys.TypeRegular | 0o2644,
		fsys.TypeDir | 0o6755:     fsys.TypeDir | 0o6755,
	} {
		ino := f.Make(fmt.Sprint(uint32(before)), fsys.Spec{Mode: before})
		if got := f.Change(ino, fsys.Change{Fields: fsys.ChangeUID | fsys.ChangeDropSetID}).Mode; got != want {
			t.Errorf("mode %o became %o, want %o", before, got, want)
		}
	}
}

func TestSetgidDirectoryPassesOnItsGroup(t *testing.T) {
	f := volumetest.New(t, mib)
	f.Make("d", fsys.Spec{Mode: fsys.TypeDir | 0o2775, GID: 50})
	f.Mkdir("d/sub")
	f.WriteFile("d/file", nil)
	if sub, file := f.Stat("d/sub"), f.Stat("d/file"); sub.GID != 50 || file.GID != 50 || sub.Mode&fsys.SetGID == 0 || file.Mode&fsys.SetGID != 0 {
		t.Errorf("the directory has %s, and the file %s", volumetest.Describe(sub), volumetest.Describe(file))
	}
}

func TestChangeOfContentsOrOwnerRemovesCapabilities(t *testing.T) {
	for _, op := range []workload.Op{
		workload.Write("f", 0, 1, 1, 0), workload.Truncate("f", 1), workload.Allocate("f", 0, 1, 0),
		workload.SetAttr("f", fsys.Change{Fields: fsys.ChangeUID, UID: 1}),
	} {
		f := volumetest.New(t, mib)
		ino := f.WriteFile("f", nil)
		f.Must(f.SetXattr(ino, "security.capability", []byte("caps"), 0))
		workload.NewPair(f).Do(op)
		f.WantErr(errorOf(f.GetXattr(ino, "security.capability")), fsys.ErrNoXattr)
	}
}

func TestWriteCanKeepCapabilities(t *testing.T) {
	f := volumetest.New(t, mib)
	ino := f.WriteFile("f", nil)
	f.Must(f.SetXattr(ino, "security.capability", []byte("caps"), 0))
	workload.NewPair(f).Do(workload.Write("f", 0, 1, 1, fsys.WriteKeepCapabilities))
	f.Must(errorOf(f.GetXattr(ino, "security.capability")))
}

func TestAnotherAtimePolicyAppliesToEveryKindOfRead(t *testing.T) {
	f := volumetest.New(t, mib)
	file, dir := f.WriteFile("file", []byte("text")), f.Mkdir("dir")
	link := f.Make("link", fsys.Spec{Mode: fsys.TypeSymlink, Target: "file"})
	for _, policy := range []fsys.AtimePolicy{fsys.NoAtime, fsys.StrictAtime, fsys.StrictAtime} {
		v, now := f.Volume.(*fsys.Engine).WithAtime(policy), f.Clock.Advance(time.Second)
		f.Must(errorOf(v.ReadAt(file, make([]byte, 4), 0)))
		f.Must(v.ReadDir(dir, 0, func(fsys.DirEntry) bool { return true }))
		f.Must(errorOf(v.Readlink(link)))
		for _, name := range []string{"file", "dir", "link"} {
			if moved := f.Stat(name).Atime.Equal(now); moved != (policy == fsys.StrictAtime) {
				t.Errorf("under policy %d, whether the time of %s moved: %v", policy, name, moved)
			}
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }
