package fsys_test

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func setFlags(f *volumetest.Fixture, name string, flags fsys.Flags) {
	_, err := f.Volume.(*fsys.Engine).SetFlags(f.Ino(name), flags)
	f.Must(err)
}

// The answers are those of Linux 6.18 on ext4.
func TestFlagsForbidWhatLinuxDoes(t *testing.T) {
	write := func(flag int) func(*fsys.FS) error {
		return func(v *fsys.FS) error {
			file, err := v.OpenFile("file", os.O_WRONLY|flag, 0)
			if err != nil {
				return err
			}
			_, err = file.Write([]byte("more"))
			return errors.Join(err, file.Close())
		}
	}
	for name, c := range map[string]struct {
		adds bool
		do   func(*fsys.FS) error
	}{
		"append":             {true, write(os.O_APPEND)},
		"touch":              {true, func(v *fsys.FS) error { return v.Touch("file") }},
		"create within":      {true, func(v *fsys.FS) error { return v.Mkdir("dir/new", 0o755) }},
		"link within":        {true, func(v *fsys.FS) error { return v.Link("other", "dir/new") }},
		"move in":            {true, func(v *fsys.FS) error { return v.Rename("other", "dir/new") }},
		"open to overwrite":  {false, func(v *fsys.FS) error { return errorOf(v.OpenFile("file", os.O_RDWR, 0)) }},
		"open to truncate":   {false, write(os.O_APPEND | os.O_TRUNC)},
		"grow":               {false, func(v *fsys.FS) error { return v.Truncate("file", 1000) }},
		"chmod":              {false, func(v *fsys.FS) error { return v.Chmod("file", 0o600) }},
		"chown":              {false, func(v *fsys.FS) error { return v.Chown("dir", 1, 1) }},
		"set times":          {false, func(v *fsys.FS) error { return v.Chtimes("file", time.Unix(1, 0), time.Unix(1, 0)) }},
		"set an xattr":       {false, func(v *fsys.FS) error { return v.Setxattr("file", "user.a", nil, 0) }},
		"link to":            {false, func(v *fsys.FS) error { return v.Link("file", "new") }},
		"unlink":             {false, func(v *fsys.FS) error { return v.Unlink("file") }},
		"rmdir":              {false, func(v *fsys.FS) error { return v.Rmdir("dir") }},
		"rename":             {false, func(v *fsys.FS) error { return v.Rename("dir", "new") }},
		"rename over":        {false, func(v *fsys.FS) error { return v.Rename("other", "file") }},
		"unlink within":      {false, func(v *fsys.FS) error { return v.Unlink("dir/child") }},
		"move out":           {false, func(v *fsys.FS) error { return v.Rename("dir/child", "new") }},
		"rename over within": {false, func(v *fsys.FS) error { return v.Rename("other", "dir/child") }},
	} {
		for _, flag := range []fsys.Flags{fsys.FlagImmutable, fsys.FlagAppendOnly} {
			f := volumetest.New(t, 1<<20)
			f.Mkdir("dir")
			for _, name := range []string{"file", "other", "dir/child"} {
				f.WriteFile(name, []byte("text"))
			}
			setFlags(f, "file", flag)
			setFlags(f, "dir", flag)
			f.Reopen()
			before := f.Tree()
			switch err := c.do(fsys.NewFS(f.Volume)); {
			case c.adds && flag == fsys.FlagAppendOnly:
				if err != nil {
					t.Errorf("%s, append-only: %v", name, err)
				}
			case !errors.Is(err, syscall.EPERM) || !f.Tree().Equal(before):
				t.Errorf("%s, flags %b: %v\n%s", name, flag, err, f.Tree().Diff(before))
			}
		}
	}
}

func TestFileInAnImmutableDirectoryCanBeReplaced(t *testing.T) {
	f := volumetest.New(t, 1<<20)
	f.WriteFile("file", []byte("old"))
	setFlags(f, "/", fsys.FlagImmutable)
	file, err := fsys.NewFS(f.Volume).OpenFile("file", os.O_WRONLY, 0)
	f.Must(err)
	f.Must(file.Replace(strings.NewReader("new")))

	setFlags(f, "file", fsys.FlagAppendOnly)
	f.WantErr(file.Replace(strings.NewReader("newer")), syscall.EPERM)
	f.Must(file.Close())
	f.WantFile("file", []byte("new"))
}

func TestNoAtimeFlagIsInheritedAndOverridesThePolicy(t *testing.T) {
	config := volumetest.Defaults(1 << 20)
	config.Open.Atime = fsys.StrictAtime
	f := config.New(t)
	f.Mkdir("dir")
	setFlags(f, "dir", fsys.FlagNoAtime|fsys.FlagAppendOnly)
	f.WriteFile("dir/quiet", []byte("text"))
	f.WriteFile("plain", []byte("text"))
	now := f.Clock.Advance(time.Hour)
	f.Tree() // which reads everything
	for name, moves := range map[string]bool{"dir": false, "dir/quiet": false, "plain": true, "/": true} {
		if atime := f.Stat(name).Atime; atime.Equal(now) != moves {
			t.Errorf("%s was accessed at %v", name, atime)
		}
	}
	if flags := f.Stat("dir/quiet").Flags; flags != fsys.FlagNoAtime {
		t.Errorf("the new file has flags %b", flags)
	}
	f.WantErr(errorOf(f.Volume.(*fsys.Engine).SetFlags(f.Ino("plain"), 1<<31)), syscall.EINVAL)
}
