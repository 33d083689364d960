//go:build linux

package integration

import (
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// changeOptions remounts in place.
func (img *image) changeOptions(options string) outcome {
	return try(img.t, img.program, "mount", "-o", "remount,"+options, img.path, img.dir)
}

func TestGoingReadOnlyCommitsAndChangesNoMore(t *testing.T) {
	needRoot(t)
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, then := mounted(t, "16M", options), time.Unix(1000, 0)
		writeFile(t, img.at("file"), []byte("unsynced"))
		must(t, os.Chtimes(img.at("file"), then, then))
		wantEqual(t, "remounting", img.changeOptions("ro"), outcome{})
		wantError(t, "mkdir", os.Mkdir(img.at("dir"), 0o755), unix.EROFS)
		wantContents(t, img.at("file"), []byte("unsynced"))
		var st unix.Statx_t
		must(t, unix.Statx(unix.AT_FDCWD, img.at("file"), unix.AT_STATX_FORCE_SYNC, unix.STATX_ATIME, &st))
		wantEqual(t, "the access time", timeOf(st.Atime), then)
		img.kill()
		img.mount()
		wantContents(t, img.at("file"), []byte("unsynced"))
	})
}

func TestRemountChangesFlagsAndSignalStillUnmounts(t *testing.T) {
	needRoot(t)
	img := mounted(t, "16M", "allow_suid,allow_other")
	for _, c := range [][2]string{
		{"ro,noexec,noatime", " ro,nodev,noexec,noatime,"},
		{"rw,allow_dev,nodiratime", " rw,nodiratime,relatime,"},
		{"nosuid,sync,strictatime", " rw,sync,nosuid,user_id"},
	} {
		wantEqual(t, "remounting", img.changeOptions(c[0]), outcome{})
		if entry := mountEntry(t, img.dir); !strings.Contains(entry, c[1]) {
			t.Fatalf("after %s the mount table has %q, want %q", c[0], entry, c[1])
		}
	}
	writeFile(t, img.at("file"), nil)
	wantEqual(t, "remounting", img.changeOptions("ro"), outcome{})
	img.stop(0)
}

func TestRemountRefusesWhatItCannotDo(t *testing.T) {
	needRoot(t)
	img := mounted(t, "16M", "")
	wantRefusal(t, img.changeOptions("writeback"), 1, img.dir, "writeback", "mount it again")
	wantRefusal(t, img.changeOptions("unheard-of"), 2, "unheard-of")
	withFile(t, img.at("file"), unix.O_WRONLY|unix.O_CREAT, func(int) {
		wantRefusal(t, img.changeOptions("ro"), 1, img.dir, "busy")
	})
	img.remount("-o", "ro")
	wantRefusal(t, img.changeOptions("rw"), 1, img.dir, "not open for writing")
	img.unmount()
	wantRefusal(t, img.changeOptions("ro"), 1, img.dir, "nothing is mounted")
}
