//go:build linux

package integration

import (
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestChattrFlagsAreKeptAndEnforced(t *testing.T) {
	needRoot(t)
	needPrograms(t, "chattr", "xfs_io")
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		script(t, img.dir, `mkdir dir; echo fixed >fixed; echo one >log; touch -d @1000 log
			chattr +i fixed; xfs_io -r -c 'chattr +a' log; chattr +dA dir; touch dir/heir`)
		img.remount("-o", options)
		got := script(t, img.dir, `lsattr -d fixed log dir/heir | tr -d -; xfs_io -r -c lsattr dir | tr -d -
			touch log; test "$(stat -c %Y log)" -gt 1000; echo two >>log
			for command in 'echo x >>fixed' ': >fixed' 'touch fixed' 'rm -f fixed' 'mv fixed new' 'ln fixed new' 'chmod 0 fixed' \
				': >log' 'printf x | dd of=log conv=notrunc' 'touch -d @5 log' 'touch -m -d @5 log' 'rm -f log' 'chattr +S dir'; do
				if sh -c "$command" 2>/dev/null; then echo "allowed: $command"; fi
			done; cat fixed log`)
		wantEqual(t, "the output", got, "i fixed\na log\ndA dir/heir\nAd dir \nfixed\none\ntwo\n")

		img.unmount()
		wantRefusal(t, try(t, img.program, "put", img.path, "/etc/passwd", "/fixed"), 1, "not permitted")
		img.mount("-o", options)
		wantEqual(t, "once the flags are off", script(t, img.dir, `cat fixed log; chattr -ia fixed log; rm fixed log; ls`), "fixed\none\ntwo\ndir\n")
		wantEqual(t, "the log", img.log(), "")
	})
}

func TestFlagsSetOnAnOpenFileKeepWhatWasWritten(t *testing.T) {
	needRoot(t)
	needPrograms(t, "chattr")
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, data, then := mounted(t, "64M", options), noise(1, 12*mib), time.Unix(1000, 0)
		withFile(t, img.at("log"), unix.O_WRONLY|unix.O_CREAT|unix.O_APPEND, func(fd int) {
			must(t, os.Chtimes(img.at("log"), then, then))
			writeAt(t, fd, data[:100], 0)
			run(t, "chattr", "+a", img.at("log"))
			writeAt(t, fd, data[100:], 100)
			// The far end is written back first.
			must(t, unix.SyncFileRange(fd, 9*mib, mib, unix.SYNC_FILE_RANGE_WRITE|unix.SYNC_FILE_RANGE_WAIT_AFTER))
			must(t, unix.Fsync(fd))
		})
		withFile(t, img.at("fixed"), unix.O_RDWR|unix.O_CREAT, func(fd int) {
			must(t, os.Chtimes(img.at("fixed"), then, then))
			writeAt(t, fd, []byte("written"), 0)
			mapped, err := unix.Mmap(fd, 0, 7, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
			mapped[0] = 'W'
			run(t, "chattr", "+i", img.at("fixed"))
			must(t, unix.Fsync(fd))
			mapped[1] = 'R'
			wantError(t, "a later change through the mapping", unix.Msync(mapped, unix.MS_SYNC), unix.EPERM)
			must(t, unix.Munmap(mapped))
			_ = unix.Fsync(fd) // may tell of the same loss again
		})
		img.remount()
		wantContents(t, img.at("log"), data)
		wantContents(t, img.at("fixed"), []byte("Written"))
		wantEqual(t, "the modify time moved", timeOf(statOf(t, img.at("fixed")).Mtime).After(then), true)
	})
}

func TestFstrimGivesFreeSpaceBack(t *testing.T) {
	needRoot(t)
	needPrograms(t, "fstrim")
	img := mounted(t, "64M", "nodiscard,allow_other")
	stored := func() uint64 { return statOf(t, img.path).Blocks * 512 }
	must(t, writeSynced(img.at("gone"), noise(1, 30*mib)))
	must(t, writeSynced(img.at("kept"), noise(2, mib)))
	must(t, os.Remove(img.at("gone")))
	wantRefusal(t, try(t, "sh", "-c", asNobody+`fstrim "$0"`, img.dir), 1, "not permitted")
	before := stored()
	run(t, "fstrim", img.dir)
	if after := stored(); after+29*mib > before {
		t.Errorf("the image took %d bytes, and now %d", before, after)
	}
	wantEqual(t, "remounting", img.changeOptions("ro"), outcome{})
	wantRefusal(t, try(t, "fstrim", img.dir), 1, "Read-only")
	img.remount()
	wantContents(t, img.at("kept"), noise(2, mib))
}

func TestLabelIsReadAndSetThroughTheMount(t *testing.T) {
	needRoot(t)
	needPrograms(t, "xfs_io")
	img := newImage(t, "16M", "--label", "first")
	img.mount("-o", "allow_other")
	got := script(t, img.dir, `xfs_io -c label -c 'label -s second' .
		xfs_io -c "label -s $(printf %065d 0)" . 2>&1 || true; `+asNobody+`xfs_io -r -c 'label -s theirs' -c label . 2>&1 || true`)
	wantEqual(t, "the output", got, `label = "first"
label = "second"
label: Invalid argument
label: Operation not permitted
label = "second"
`)
	img.kill()
	wantEqual(t, "info names it", strings.Contains(inodefs(t, "info", img.path), "second"), true)
	img.unmount()
}
