//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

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

		must(t, img.daemon.Process.Signal(syscall.SIGTERM))
		wantEqual(t, "the daemon's status", img.wait(), 0)
		wantEqual(t, "the mount table's entry", mountEntry(t, img.dir), "")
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

	img.mount("-o", "ro,strictatime")
	wantContents(t, img.at("file"), []byte("in the journal"))
	wantError(t, "mkdir", os.Mkdir(img.at("dir"), 0o755), unix.EROFS)
	img.unmount()
	wantContents(t, img.path, before)
}

func TestDamageIsAnErrorAndALogLine(t *testing.T) {
	img := imageAt(t, filepath.Join(tempDir(t), "image"))
	inodefs(t, "mkfs", img.path, "--size", "16M")
	data, log := noise(1, 256*kib), filepath.Join(tempDir(t), "log")
	img.mount()
	writeFile(t, img.at("file"), data)
	img.unmount()
	raw, err := os.ReadFile(img.path)
	must(t, err)
	raw[bytes.Index(raw, data[128*kib:][:64])] ^= 1
	writeFile(t, img.path, raw)

	inodefs(t, "mount", img.path, img.dir, "-o", "log-file="+log)
	got, err := os.ReadFile(img.at("file"))
	wantError(t, "reading", err, unix.EIO)
	wantEqual(t, "all before the damage is read", bytes.Equal(got, data[:128*kib]), true)
	run(t, "grep", "-q", fmt.Sprint("inode ", statOf(t, img.at("file")).Ino), log)
}

func TestSmallFileCostsFewRequests(t *testing.T) {
	const files, requestsEach, overhead = 200, 5, 30
	img := newImage(t, "16M")
	img.mount("--log-level", "debug")
	for i := range files {
		writeFile(t, img.at(fmt.Sprint(i)), []byte("text"))
	}
	img.unmount()
	total := 0
	for _, match := range regexp.MustCompile(` [A-Z_]+=(\d+)`).FindAllStringSubmatch(img.log(), -1) {
		count, err := strconv.Atoi(match[1])
		must(t, err)
		total += count
	}
	if total < files || total > files*requestsEach+overhead {
		t.Fatalf("%d requests for %d files", total, files)
	}
}

func TestRunningMountGivesProfiles(t *testing.T) {
	img, dir := newImage(t, "16M"), tempDir(t)
	img.mount("--profile", dir)
	must(t, img.daemon.Process.Signal(syscall.SIGUSR1))
	eventually(t, "the second period begins", func() bool { return unix.Access(dir+"/cpu-2.pprof", unix.F_OK) == nil })
	run(t, "gzip", "--test", dir+"/cpu-1.pprof", dir+"/heap-1.pprof")
	img.unmount()
	run(t, "gzip", "--test", dir+"/cpu-2.pprof", dir+"/heap-2.pprof")
}

func TestIdleMountSleeps(t *testing.T) {
	img := mounted(t, "16M", "")
	must(t, writeSynced(img.at("file"), noise(1, mib)))
	// The sums over all threads of nanoseconds on a CPU, and of times put on one.
	activity := func() (busy time.Duration, wakeUps int) {
		sums := script(t, fmt.Sprint("/proc/", img.daemon.Process.Pid), `cat task/*/schedstat | awk '{ t += $1; n += $3 } END { printf "%.0f %d", t, n }'`)
		_, err := fmt.Sscan(sums, &busy, &wakeUps)
		must(t, err)
		return busy, wakeUps
	}
	eventually(t, "the daemon rests", func() bool {
		busyBefore, before := activity()
		time.Sleep(200 * time.Millisecond)
		busyAfter, after := activity()
		return after-before < 5 && busyAfter-busyBefore < time.Millisecond
	})
}
