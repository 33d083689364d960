package fsys_test

import (
	"io/fs"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// sharedRoot returns a fixture whose root is like /tmp, and two users of it.
func sharedRoot(t *testing.T) (f *viewFixture, owner, other *fsys.FS) {
	f = newViewFixture(t)
	f.must(f.Chmod("/", fs.ModeSticky|0o777))
	return f, f.user(7), f.user(8)
}

func TestPrivateFilesAreOutOfOthersReach(t *testing.T) {
	f, owner, other := sharedRoot(t)
	f.must(owner.Mkdir("home", 0o700), other.Symlink("home/file", "link"))
	f.put(owner, "secret", "secret", 0o600)
	f.put(owner, "home/file", "secret", 0o666)
	f.put(other, "mine", "", 0o600)
	for _, name := range []string{"secret", "home/file", "link"} {
		f.refused(errorOf(other.Open(name)), syscall.EACCES)
		f.refused(errorOf(other.Create(name)), syscall.EACCES)
		f.refused(errorOf(other.Getxattr(name, "user.x")), syscall.EACCES)
		f.refused(other.Truncate(name, 0), syscall.EACCES)
		f.refused(other.Touch(name), syscall.EACCES)
		f.refused(other.Chmod(name, 0o777), fs.ErrPermission)
		f.refused(other.Chown(name, 8, 8), fs.ErrPermission)
		f.refused(other.Chtimes(name, time.Now(), time.Now()), fs.ErrPermission)
		f.refused(other.Setxattr(name, volumetest.AccessACL, volumetest.ACL("u::rwx,g::rwx,o::rwx"), 0), fs.ErrPermission)
	}
	f.must(owner.Chmod("secret", fs.ModeSetuid|0o600))
	f.refused(other.Chown("secret", -1, -1), syscall.EPERM)
	f.refused(other.Remove("secret"), syscall.EPERM)
	f.refused(other.RemoveAll("home"), syscall.EACCES)
	f.refused(other.Rename("secret", "taken"), syscall.EPERM)
	f.refused(other.Rename("mine", "secret"), syscall.EPERM)
	f.refused(other.RenameWith("mine", "home", fsys.RenameOptions{Exchange: true}), syscall.EPERM)
	f.refused(other.Link("secret", "taken"), syscall.EPERM)
	f.refused(other.Chdir("home"), syscall.EACCES)
	f.refused(other.Mknod("disk", fsys.TypeBlock|0o666, fsys.DeviceNumber{Major: 8}), syscall.EPERM)
	f.wantText("secret", "secret")
	f.wantText("home/file", "secret")
}

func TestVolumeOfAViewKeepsTheSameRules(t *testing.T) {
	f, owner, other := sharedRoot(t)
	f.must(owner.Mkdir("home", 0o700))
	f.put(owner, "secret", "secret", 0o600)
	v, home, secret := other.Volume(), f.attr("home").Ino, f.attr("secret").Ino
	mine, err := v.Create(fsys.RootIno, "mine", fsys.Spec{Mode: fsys.TypeRegular | 0o600})
	f.must(err)
	defer v.Forget(mine.Ino, 1)
	if mine.UID != 8 || mine.GID != 8 {
		t.Errorf("the file is %d:%d's", mine.UID, mine.GID)
	}
	_, _, writeErr := v.WriteAt(secret, []byte("x"), 0, 0)
	for i, err := range []error{
		writeErr,
		errorOf(v.Lookup(home, "x")),
		v.ReadDir(home, 0, func(fsys.DirEntry) bool { return true }),
		errorOf(v.Create(home, "x", fsys.Spec{Mode: fsys.TypeRegular})),
		errorOf(v.CreateUnlinked(home, fsys.Spec{Mode: fsys.TypeRegular})),
		errorOf(v.ReadAt(secret, make([]byte, 1), 0)),
		errorOf(v.NextData(secret, 0)),
		errorOf(v.NextHole(secret, 0)),
		v.Allocate(secret, 0, 1, fsys.AllocatePunch),
		v.SwapContents(mine.Ino, secret),
		v.SwapContents(secret, mine.Ino),
		errorOf(v.SetAttr(secret, fsys.Change{Fields: fsys.ChangeSize})),
		errorOf(v.SetAttr(secret, fsys.Change{Fields: fsys.ChangeMode, Mode: 0o777})),
		errorOf(v.SetAttr(mine.Ino, fsys.Change{Fields: fsys.ChangeUID})),
		errorOf(v.Link(secret, fsys.RootIno, "x")),
		errorOf(v.Link(mine.Ino, home, "x")),
		v.Unlink(fsys.RootIno, "secret"),
		v.Rmdir(fsys.RootIno, "home"),
		v.Rename(fsys.RootIno, "mine", fsys.RootIno, "secret", fsys.RenameOptions{}),
		errorOf(v.GetXattr(secret, "user.x")),
		v.SetXattr(secret, "user.x", nil, 0),
		v.RemoveXattr(secret, "user.x"),
	} {
		if !os.IsPermission(err) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
	f.wantText("secret", "secret")
}

func TestACLGrantsByOneEntryUnderItsMask(t *testing.T) {
	f, owner, _ := sharedRoot(t)
	f.put(owner, "file", "", 0o600)
	f.must(owner.Setxattr("file", volumetest.AccessACL, volumetest.ACL("u::rw-,u:8:rw-,u:9:---,g::---,g:20:r--,g:21:-w-,m::rw-,o::r--"), 0))
	open := func(view *fsys.FS, flag int) error {
		file, err := view.OpenFile("file", flag, 0)
		if err == nil {
			err = file.Close()
		}
		return err
	}
	both := f.user(10, 20, 21)
	f.must(open(f.user(8), os.O_RDWR), open(both, os.O_RDONLY), open(both, os.O_WRONLY), open(f.user(11), os.O_RDONLY))
	f.refused(open(both, os.O_RDWR), syscall.EACCES)
	f.refused(open(f.user(9), os.O_RDONLY), syscall.EACCES)
	f.refused(open(f.user(11, 7), os.O_RDONLY), syscall.EACCES)
	f.must(owner.Chmod("file", 0o644))
	f.refused(open(f.user(8), os.O_RDWR), syscall.EACCES)
}

func TestNewContentsFromAUserClearSetUID(t *testing.T) {
	f, _, user := sharedRoot(t)
	for name, change := range map[string]func(*fsys.File) error{
		"write":    func(file *fsys.File) error { return errorOf(file.WriteString("x")) },
		"truncate": func(file *fsys.File) error { return file.Truncate(0) },
		"replace":  func(file *fsys.File) error { return file.Replace(strings.NewReader("x")) },
	} {
		f.put(f.FS, name, "program", fs.ModeSetuid|fs.ModeSetgid|0o777)
		f.must(change(f.open(f.FS, name, os.O_WRONLY)))
		f.wantMode(name, "-rwsrwsrwx")
		f.must(change(f.open(user, name, os.O_WRONLY)))
		f.wantMode(name, "-rwxrwxrwx")
	}
}

func TestProtectedSymlinkIsFollowedOnlyByItsOwner(t *testing.T) {
	f, victim, other := sharedRoot(t)
	f.put(victim, "precious", "precious", 0o644)
	f.must(other.Symlink("precious", "trap"), errorOf(victim.Stat("trap")))
	f.ProtectSymlinks()
	f.refused(f.user(7).WriteFile("trap", nil, 0o600), syscall.EACCES)
	f.refused(f.Chmod("trap", 0o666), syscall.EACCES)
	f.must(errorOf(f.user(8).ReadFile("trap")))
	f.wantText("precious", "precious")
}

func TestRenameCannotComeBetweenACheckAndItsRemoval(t *testing.T) {
	f, owner, other := sharedRoot(t)
	f.put(owner, "precious", "precious", 0o600)
	f.put(other, "name", "", 0o600)
	renamed := make(chan error, 1)
	f.volume.beforeUnlink = func() {
		go func() { renamed <- f.Rename("precious", "name") }()
		for i := 0; i < 100000 && len(renamed) == 0; i++ {
			runtime.Gosched()
		}
	}
	f.must(other.Unlink("name"), <-renamed)
	f.wantText("name", "precious")
}
