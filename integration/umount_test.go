//go:build linux

package integration

import (
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestUmountFindsTheMountOfAnImage(t *testing.T) {
	img := mounted(t, "16M", "")
	writeFile(t, img.at("file"), []byte("unsynced"))
	script(t, filepath.Dir(img.path), `ln -s image link; "$1" umount link; flock -n image true`, img.program)
	wantEqual(t, "the daemon's status", img.wait(), 0)

	other := imageAt(t, img.path)
	img.mount("-o", "ro")
	other.mount("-o", "ro")
	wantRefusal(t, try(t, img.program, "umount", img.path), 1, img.dir, other.dir, "name one")
	wantContents(t, img.at("file"), []byte("unsynced"))
}

func TestLazyUmountLeavesOpenFilesWorking(t *testing.T) {
	img := mounted(t, "16M", "")
	withFile(t, img.at("file"), unix.O_WRONLY|unix.O_CREAT, func(fd int) {
		inodefs(t, "umount", "-l", img.path)
		wantEqual(t, "the mount table's entry", mountEntry(t, img.dir), "")
		writeAt(t, fd, []byte("afterwards"), 0)
	})
	wantEqual(t, "the daemon's status", img.wait(), 0)
	wantEqual(t, "the file", inodefs(t, "cat", img.path, "/file"), "afterwards")
}

func TestIdleMountGoesOnlyWhenUnused(t *testing.T) {
	const idle = time.Second
	img := mounted(t, "16M", "idle="+idle.String())
	writeFile(t, img.at("file"), []byte("unsynced"))
	withFile(t, img.at("file"), unix.O_RDONLY, func(int) { time.Sleep(idle * 3 / 2) })
	// The kernel has all that these need in its caches.
	for range 75 {
		must(t, unix.Access(img.at("file"), unix.R_OK))
		time.Sleep(idle / 50)
	}
	wantEqual(t, "the daemon's status", img.wait(), 0)
	wantEqual(t, "the mount table's entry", mountEntry(t, img.dir), "")
	wantEqual(t, "the file", inodefs(t, "cat", img.path, "/file"), "unsynced")
	wantEqual(t, "the log", img.log(), "")
}
