//go:build linux

package integration

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// exported returns a formatted file, and a URL that reaches it past its lock.
func exported(t *testing.T) (file, url string) {
	file = blankFile(t)
	inodefs(t, "mkfs", file)
	return file, nbdkit(t, "--filter=log", "file", file, "logfile="+file+".log").url
}

func TestAMountedVolumeIsRefusedByEveryOtherPath(t *testing.T) {
	t.Parallel()
	file, url := exported(t)
	for _, paths := range [][2]string{{file, url}, {url, file}, {url, url}} {
		img := imageAt(t, paths[0])
		img.mount()
		wantRefusal(t, try(t, program(t), "put", paths[1], "doc.go", "/doc.go"), 1, img.dir)
		wantRefusal(t, try(t, program(t), "mkfs", "--force", paths[1]), 1, img.dir)
		wantRefusal(t, try(t, program(t), "ls", paths[1]), 1, img.dir)
		must(t, writeSynced(img.at("file"), []byte("still mine")))
		img.unmount()
	}
	inodefs(t, "check", "--data", file)
}

var loggedChange = regexp.MustCompile(`connection=(\d+) (?:Write|Trim|Zero) id=\d+ offset=(\w+) count=(\w+)`)

func TestOfWritersStartedTogetherOneWritesMoreThanItsClaim(t *testing.T) {
	t.Parallel()
	file, url := exported(t)
	mounts := []*image{imageAt(t, url), imageAt(t, url), imageAt(t, url)}
	var started sync.WaitGroup
	refusals := make([][]byte, len(mounts))
	for i, img := range mounts {
		started.Go(func() { refusals[i], _ = exec.Command(img.program, "mount", url, img.dir).CombinedOutput() })
	}
	started.Wait()
	winners := 0
	for i, img := range mounts {
		if mountEntry(t, img.dir) != "" {
			winners++
			must(t, writeSynced(img.at("file"), []byte("mine")))
			img.unmount()
		} else if !strings.Contains(string(refusals[i]), "in use by") {
			t.Errorf("a loser said %q", refusals[i])
		}
	}
	// A stall at the wrong moment can make all of them give way.
	if writers := writersBeyondTheClaim(t, file); winners > 1 || writers != winners {
		t.Errorf("%d mounted, and %d wrote", winners, writers)
	}
	inodefs(t, "check", "--data", file)
}

// writersBeyondTheClaim counts the connections that, by the server's log, have
// changed anything but the claim.
func writersBeyondTheClaim(t *testing.T, file string) int {
	dev, err := disk.OpenFile(file, disk.FileOptions{ReadOnly: true})
	must(t, err)
	sb, err := layout.ReadSuperblock(dev)
	must(t, errors.Join(err, dev.Close()))
	log, err := os.ReadFile(file + ".log")
	must(t, err)
	writers := map[string]bool{}
	for _, change := range loggedChange.FindAllStringSubmatch(string(log), -1) {
		off, offErr := strconv.ParseInt(change[2], 0, 64)
		length, err := strconv.ParseInt(change[3], 0, 64)
		must(t, errors.Join(offErr, err))
		if off < sb.Claim.Start.Offset() || off+length > sb.Claim.End().Offset() {
			writers[change[1]] = true
		}
	}
	return len(writers)
}

func TestAStoppedWriterThatWasReplacedWritesNoMore(t *testing.T) {
	t.Parallel()
	file, url := exported(t)
	old := imageAt(t, url)
	old.mount()
	must(t, writeSynced(old.at("before"), nil))
	must(t, old.daemon.Process.Signal(syscall.SIGSTOP))
	inodefs(t, "put", file, "doc.go", "/successor")
	must(t, old.daemon.Process.Signal(syscall.SIGCONT))

	if writeSynced(old.at("after"), []byte("too late")) == nil {
		t.Error("it still writes")
	}
	try(t, program(t), "umount", old.dir)
	if old.wait(); !strings.Contains(old.log(), "another writer has taken the volume") {
		t.Error("its log does not say what happened")
	}
	if got := inodefs(t, "ls", file); got != "before\nsuccessor\n" {
		t.Errorf("the volume holds %q", got)
	}
	inodefs(t, "check", "--data", file)
}

func TestARemoteReaderGoesStaleWhenAWriterHasBeen(t *testing.T) {
	t.Parallel()
	file, url := exported(t)
	source := filepath.Join(tempDir(t), "source")
	writeFile(t, source, noise(0, 1*mib))
	inodefs(t, "put", file, source, "/file")
	reader := imageAt(t, url)
	reader.mount("-o", "ro")
	inodefs(t, "put", file, "doc.go", "/other")
	// The kernel turns any failure to fill its cache into EIO.
	if _, err := os.ReadFile(reader.at("file")); !errors.Is(err, syscall.ESTALE) && !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
	if !strings.Contains(reader.log(), "a writer has come") {
		t.Error("the log does not say what happened")
	}
}

func TestAServerThatAdmitsOneClientKeepsAStoppedWritersVolume(t *testing.T) {
	t.Parallel()
	url := nbdkit(t, "--filter=limit", "file", blankFile(t), "limit=1").url
	inodefs(t, "mkfs", url)
	img := imageAt(t, url)
	img.mount()
	must(t, img.daemon.Process.Signal(syscall.SIGSTOP))
	refusal := try(t, program(t), "put", url, "doc.go", "/successor")
	must(t, img.daemon.Process.Signal(syscall.SIGCONT))
	wantRefusal(t, refusal, 1, "the server")
	must(t, writeSynced(img.at("file"), []byte("still mine")))
	img.unmount()
	img.check()
}
