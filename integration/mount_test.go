//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// wantRefusal requires one line of complaint that holds each of the words.
func wantRefusal(t testing.TB, o outcome, status int, words ...string) {
	t.Helper()
	ok := o.status == status && o.stdout == "" && strings.Count(o.stderr, "\n") == 1
	for _, word := range words {
		ok = ok && strings.Contains(o.stderr, word)
	}
	if !ok {
		t.Fatalf("got %+v; want status %d and one line with %q", o, status, words)
	}
}

func TestBackgroundMountWorksAtOnceAndUmountLeavesItFinal(t *testing.T) {
	img := newImage(t, "64M")
	data := noise(1, 20*mib)
	inodefs(t, "mount", img.path, img.dir) // which fails if the daemon holds a stream
	if want := img.path + " " + img.dir + " fuse.inodefs rw,nosuid,nodev,relatime,"; !strings.HasPrefix(mountEntry(t, img.dir), want) {
		t.Fatalf("the mount table has %q, want %q", mountEntry(t, img.dir), want)
	}
	writeFile(t, img.at("file"), data)
	inodefs(t, "umount", img.dir)

	withFile(t, img.path, unix.O_RDONLY, func(fd int) { must(t, unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)) })
	run(t, "cp", img.path, img.path+".copy")
	wantEqual(t, "the copy holds the file", inodefs(t, "cat", img.path+".copy", "/file") == string(data), true)
}

func TestOddAndRelativePathsWork(t *testing.T) {
	const name = `my image, été\1`
	img := imageAt(t, filepath.Join(tempDir(t), name))
	img.dir = filepath.Join(filepath.Dir(img.path), "mount, où")
	script(t, filepath.Dir(img.path), `mkdir "$3"; ln -s "$3" link
		"$1" mkfs "$2" --size 1M; "$1" mount "$2" link/ -o defaults,nofail,noauto,user,_netdev,x-a.b=c,noatime`,
		img.program, name, filepath.Base(img.dir))
	if entry := mountEntry(t, img.dir); !strings.Contains(entry, `/my\040image,\040été\1341 `) || !strings.Contains(entry, "noatime") {
		t.Fatalf("the mount table has %q", entry)
	}
	writeFile(t, img.at("file"), noise(1, 300*kib))
	script(t, filepath.Dir(img.path), `"$1" umount link/`, img.program)
	img.mount()
	wantContents(t, img.at("file"), noise(1, 300*kib))
}

func TestSignalsUnmountCleanly(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		img := mounted(t, "16M", "")
		writeFile(t, img.at("file"), []byte("unsynced"))
		must(t, img.daemon.Process.Signal(signal))
		wantEqual(t, "the daemon's status", img.wait(), 0)
		wantEqual(t, "the mount table's entry", mountEntry(t, img.dir), "")
		wantEqual(t, "the file", inodefs(t, "cat", img.path, "/file"), "unsynced")
	}
}

func TestSignalEndsAMountInUseAndKeepsItsWrites(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		file, err := os.Create(img.at("file"))
		must(t, err)
		defer func() { _ = file.Close() }() // fails, with the daemon gone
		wantRefusal(t, try(t, img.program, "umount", img.dir), 1, img.dir, "busy")
		_, err = file.WriteString("still open")
		must(t, err)

		img.stop(0)
		wantEqual(t, "the file", inodefs(t, "cat", img.path, "/file"), "still open")
	})
}

func TestCommandAfterAPlainUnmountWaits(t *testing.T) {
	needPrograms(t, "fusermount3")
	img := mounted(t, "256M", "")
	writeFile(t, img.at("file"), noise(1, 100*mib))
	run(t, "fusermount3", "-u", img.dir)
	wantEqual(t, "the listing", inodefs(t, "ls", img.path), "file\n")
	wantEqual(t, "the daemon's status", img.wait(), 0)
}

func TestSecondUserOfAnImageIsToldWhoHasIt(t *testing.T) {
	img := mounted(t, "16M", "")
	other := imageAt(t, img.path)
	for _, options := range []string{"rw", "ro"} {
		wantRefusal(t, try(t, img.program, "mount", "-o", options, img.path, other.dir), 1, img.path, "mounted on "+img.dir)
	}
	img.remount("-o", "ro")
	other.mount("-o", "ro")
}

func TestDeadMountIsReplacedOrRemoved(t *testing.T) {
	img := mounted(t, "16M", "")
	must(t, writeSynced(img.at("file"), []byte("synced")))
	img.kill()
	inodefs(t, "mount", img.path, img.dir)
	wantContents(t, img.at("file"), []byte("synced"))
	img.unmount()
	wantEqual(t, "what is left beneath", mountEntry(t, img.dir), "")

	img.mount()
	img.kill()
	img.unmount()
	wantEqual(t, "what umount leaves", mountEntry(t, img.dir), "")
}

func TestReadOnlyMountChangesNoByte(t *testing.T) {
	img := mounted(t, "16M", "")
	must(t, writeSynced(img.at("file"), []byte("in the journal")))
	img.kill()
	before, err := os.ReadFile(img.path)
	must(t, err)

	img.mount("-o", "ro,strictatime,norecovery")
	wantContents(t, img.at("file"), []byte("in the journal"))
	wantError(t, "mkdir", os.Mkdir(img.at("dir"), 0o755), unix.EROFS)
	img.unmount()
	wantContents(t, img.path, before)
}

func TestDaemonKeepsNoDescriptorOfItsCallers(t *testing.T) {
	img := newImage(t, "16M")
	// The image itself may come that way. The command ends when the pipe on 3 does.
	script(t, filepath.Dir(img.path), `nothing=$(flock lock "$1" mount /dev/fd/4 "$2" 3>&1 4<>image); flock -n lock true`, img.program, img.dir)
	writeFile(t, img.at("file"), nil)
}

func TestDescriptorServesAsTheMountPoint(t *testing.T) {
	o := asUser(t, `inodefs mkfs a.img --size 16M >/dev/null
		unshare --map-root-user --mount sh -euxc '
			attach() { exec 3<>/dev/fuse; mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 runtime mnt; }
			serve() { inodefs mount -o uid=0,gid=0 "$@" a.img /dev/fd/3 2>&1; }
			exec 3<>/dev/fuse; serve || true
			attach; serve -o idle=1m || true; serve -o sync || true
			serve; exec 3<&-
			seq 500000 >mnt/file; umount mnt

			attach; inodefs mount -f -o uid=0,gid=0,writeback a.img /dev/fd/3 & exec 3<&-
			seq 500000 | cmp - mnt/file
			exec 4>mnt/held; echo still open >&4; kill $!; wait $!
			ls mnt 2>&1 | grep -o "not connected"'
		inodefs cat a.img /held; inodefs check --data a.img >&2`)
	const refusal = "inodefs: cannot serve /dev/fd/3: "
	wantEqual(t, "the output", o, refusal+"the descriptor is not that of a new FUSE mount\n"+
		refusal+"idle needs a mount point, and this is a descriptor\n"+
		refusal+"only whoever mounted the descriptor can choose sync\nnot connected\nstill open\n")
}
