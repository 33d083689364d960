//go:build linux

package integration

import (
	"bytes"
	"fmt"
	"net"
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

// damagedImage returns an image whose one file, named "file", has a bad block
// after the bytes that are returned.
func damagedImage(t *testing.T) (img *image, sound []byte) {
	img = imageAt(t, filepath.Join(tempDir(t), "image"))
	inodefs(t, "mkfs", img.path, "--size", "16M")
	data := noise(1, 256*kib)
	img.mount()
	writeFile(t, img.at("file"), data)
	img.unmount()
	raw, err := os.ReadFile(img.path)
	must(t, err)
	raw[bytes.Index(raw, data[128*kib:][:64])] ^= 1
	writeFile(t, img.path, raw)
	return img, data[:128*kib]
}

func TestDamageIsAnErrorAndALogLine(t *testing.T) {
	img, sound := damagedImage(t)
	log := filepath.Join(tempDir(t), "log")
	inodefs(t, "mount", img.path, img.dir, "-o", "log-file="+log)
	got, err := os.ReadFile(img.at("file"))
	wantError(t, "reading", err, unix.EIO)
	wantEqual(t, "all before the damage is read", bytes.Equal(got, sound), true)
	run(t, "grep", "-q", fmt.Sprint("inode ", statOf(t, img.at("file")).Ino), log)
}

func TestWithNoLogFileDamageGoesToSyslogWithTheImagesFullName(t *testing.T) {
	needRoot(t)
	img, _ := damagedImage(t)
	socket := filepath.Join(tempDir(t), "log")
	syslog, err := net.ListenPacket("unixgram", socket)
	must(t, err)
	defer func() { must(t, syslog.Close()) }()

	const ownDevices = "mount -t tmpfs tmpfs /dev; mknod /dev/null c 1 3; mknod /dev/fuse c 10 229;"
	o := inNamespace(t, ownDevices, "sh", "-euc", `ln -s "$1" /dev/log; cd "$2"
		"$0" mount image "$3"; cat "$3/file" >/dev/null || true; "$0" umount "$3"`, img.program, socket, filepath.Dir(img.path), img.dir)
	if o.status != 0 {
		t.Fatalf("%+v", o)
	}
	line := make([]byte, 4*kib)
	must(t, syslog.SetDeadline(time.Now().Add(patience)))
	n, _, err := syslog.ReadFrom(line)
	must(t, err)
	const daemonError = "<27>"
	if got := string(line[:n]); !strings.HasPrefix(got, daemonError) || !strings.Contains(got, " inodefs[") || !strings.Contains(got, img.path+": block ") {
		t.Errorf("syslog got %q", got)
	}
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
