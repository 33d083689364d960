//go:build linux

package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// loopDevice returns a block device on a new sparse file.
func loopDevice(t *testing.T, size int64, flags ...string) string {
	needRoot(t)
	needPrograms(t, "losetup")
	backing := filepath.Join(tempDir(t), "backing")
	writeFile(t, backing, nil)
	must(t, os.Truncate(backing, size))
	node := strings.TrimSpace(run(t, "losetup", append(flags, "--find", "--show", backing)...))
	t.Cleanup(func() { run(t, "losetup", "--detach", node) })
	return node
}

// diskHost is smallHost on a filesystem of some kind, with about 16 MiB free.
func diskHost(t *testing.T, kind string) string {
	needPrograms(t, "mkfs."+kind)
	node, dir := loopDevice(t, 300*mib), tempDir(t)
	run(t, "mkfs."+kind, "-q", node)
	must(t, unix.Mount(node, dir, kind, 0, ""))
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	writeFile(t, dir+"/filler", nil) // a full XFS cannot make even an empty file
	var st unix.Statfs_t
	must(t, unix.Statfs(dir, &st))
	run(t, "fallocate", "--length", fmt.Sprint(int64(st.Bfree)*st.Bsize-16*mib), dir+"/padding")
	return dir
}

// fillHost takes every byte that a host has left.
func fillHost(t *testing.T, host string) {
	filler, err := os.OpenFile(host+"/filler", os.O_WRONLY|os.O_CREATE|os.O_APPEND|os.O_SYNC, 0o644)
	must(t, err)
	for _, size := range []int{mib, 64 << 10, 4 << 10} {
		for err = nil; err == nil; {
			_, err = filler.Write(make([]byte, size))
		}
		if !errors.Is(err, unix.ENOSPC) {
			t.Fatal(err)
		}
	}
	must(t, filler.Close())
}

// fillImage mounts a new image, and writes files of 1 MiB until its host is full.
// It returns the error that says so.
func fillImage(t *testing.T, host string) (img *image, data []byte, synced int, err error) {
	img, data = imageAt(t, host+"/image"), noise(1, mib)
	inodefs(t, "mkfs", img.path, "--size", "256M")
	if taken := statOf(t, img.path).Blocks * 512; taken > 256<<10 {
		t.Errorf("a new image takes %d bytes", taken)
	}
	img.mount()
	for ; ; synced++ {
		if err = writeSynced(img.at(fmt.Sprint(synced)), data); err != nil {
			break
		}
	}
	if synced < 8 || synced > 16 {
		t.Fatalf("%d MiB were synced to a host of 16, and then: %v", synced, err)
	}
	run(t, "grep", "-q", "disk is full", img.logFile)
	return img, data, synced, err
}

// deleteOnFullHost deletes a file of fillImage's, and waits until the host has its space.
func deleteOnFullHost(t *testing.T, host string, img *image, file int) {
	fillHost(t, host)
	before := statOf(t, img.path).Blocks * 512
	must(t, os.Remove(img.at(fmt.Sprint(file))))
	eventually(t, "the host has the file's space back", func() bool {
		run(t, "sync", img.dir)
		return statOf(t, img.path).Blocks*512 < before-mib*3/4
	})
}

// wantWorkOnFullHost runs each command that writes on a host with no free byte.
func wantWorkOnFullHost(t *testing.T, host string, img *image, data []byte, synced int) {
	fillHost(t, host)
	img.mount()
	for i := range synced {
		wantContents(t, img.at(fmt.Sprint(i)), data)
	}
	deleteOnFullHost(t, host, img, 0)
	deleteOnFullHost(t, host, img, 1)
	must(t, writeSynced(img.at("new"), data[:mib/2]))
	img.unmount()

	for _, command := range []string{`"$1" trim "$2"`, `"$1" check --repair "$2"`, `echo rm new | "$1" shell "$2"`} {
		fillHost(t, host)
		script(t, host, command, img.program, img.path)
	}
	img.check()
}

func TestFullHostRefusesWritesAndTakesDeletes(t *testing.T) {
	for _, kind := range []string{"tmpfs", "ext4", "xfs"} {
		t.Run(kind, func(t *testing.T) {
			host := smallHost(t, "16M")
			if kind != "tmpfs" {
				host = diskHost(t, kind)
			}
			img, data, synced, err := fillImage(t, host)
			if !errors.Is(err, unix.ENOSPC) {
				t.Fatal(err)
			}
			synced--
			deleteOnFullHost(t, host, img, synced)
			must(t, writeSynced(img.at("again"), data[:mib/2]))
			img.unmount()
			wantWorkOnFullHost(t, host, img, data, synced)
		})
	}
}

// hostThatCannotReserve returns a small ext2, whose files have holes but cannot be given space ahead.
func hostThatCannotReserve(t *testing.T) string {
	needPrograms(t, "mkfs.ext2")
	node, host := loopDevice(t, 16*mib), tempDir(t)
	run(t, "mkfs.ext2", "-q", "-b", "4096", node)
	must(t, unix.Mount(node, host, "ext4", 0, ""))
	t.Cleanup(func() { must(t, unix.Unmount(host, unix.MNT_DETACH)) })
	return host
}

func TestFullHostLosesNothingThatWasSynced(t *testing.T) {
	host := hostThatCannotReserve(t)
	img, data, synced, err := fillImage(t, host)
	if !errors.Is(err, unix.ENOSPC) {
		t.Fatal(err)
	}
	wantRefusal(t, try(t, img.program, "umount", img.dir), 1, "not saved")
	wantEqual(t, "the daemon's status", img.wait(), 1)
	img.check()
	wantWorkOnFullHost(t, host, img, data, synced)
}

func TestPartitionsOfADiskWithLargeSectors(t *testing.T) {
	needPrograms(t, "sfdisk")
	node, dir := loopDevice(t, 32*mib, "--sector-size", "4096"), tempDir(t)
	script(t, dir, `printf ',8M\n,8M\n' | sfdisk -q --no-reread --no-tell-kernel "$1" && cp "$1" blank`, node)
	inodefs(t, "mkfs", node, "--partition", "1")
	inodefs(t, "check", node, "--offset", "9M")

	// A copy in a file no longer says how large the sectors were.
	script(t, dir, `cp "$1" formatted`, node)
	inodefs(t, "mkfs", dir+"/formatted", "--partition", "0")
	inodefs(t, "check", dir+"/formatted", "--offset", "1M")
	wantRefusal(t, try(t, program(t), "mkfs", dir+"/blank", "--partition", "1", "--force"), 1, "--sector-size")
	wantRefusal(t, try(t, program(t), "mkfs", dir+"/blank", "--partition", "1", "--sector-size", "4000"), 2, "4096")
	inodefs(t, "mkfs", dir+"/blank", "--partition", "1", "--sector-size", "4096")
	inodefs(t, "check", dir+"/blank", "--offset", "9M")
}
