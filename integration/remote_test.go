//go:build linux

package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// carryATree formats a remote disk, copies a tree to it through a mount, checks
// it, and compares what another mount reads.
func carryATree(t *testing.T, url string) {
	source := tempDir(t)
	script(t, source, `cp -RL "$1/encoding" tree; chmod -R u+w tree; ln -s tree link`, goSource(t))
	writeFile(t, filepath.Join(source, "large"), noise(0, 12*mib+1))

	img := imageAt(t, url)
	inodefs(t, "mkfs", url)
	img.mount()
	run(t, "cp", "-a", source, img.at("copy"))
	run(t, "cp", img.at("copy/large"), img.at("trimmed"))
	run(t, "sync", img.at("trimmed"))
	must(t, os.Remove(img.at("trimmed")))
	img.unmount()
	img.check()
	img.mount("-o", "ro")
	run(t, "diff", "-r", "--no-dereference", source, img.at("copy"))
}

func TestARemoteDiskCarriesATree(t *testing.T) {
	eachRemoteKind(t, func(t *testing.T, start func() diskServer) { carryATree(t, start().url) })
}

func TestAnNBDServersBlockLimitsAreKept(t *testing.T) {
	t.Parallel()
	carryATree(t, nbdkit(t, "--filter=blocksize-policy", "file", blankFile(t), "blocksize-error-policy=error",
		"blocksize-minimum=16K", "blocksize-preferred=16K", "blocksize-maximum=64K").url)
}

func TestKillingTheDisksServerLosesNothingThatWasSynced(t *testing.T) {
	eachRemoteKind(t, killServerMidCopy)
}

func killServerMidCopy(t *testing.T, start func() diskServer) {
	const killAfter, size = 12, 300_000
	server := start()
	img := imageAt(t, server.url)
	inodefs(t, "mkfs", server.url)
	img.mount()

	synced := uint64(0)
	for ; ; synced++ {
		if synced == killAfter {
			time.AfterFunc(2*time.Millisecond, server.kill) // in the midst of a file
		}
		err := writeSynced(img.at(fmt.Sprint(synced)), noise(synced, size))
		if synced >= killAfter && (errors.Is(err, syscall.EIO) || errors.Is(err, syscall.EROFS)) {
			break
		}
		must(t, err)
	}
	if writeSynced(img.at("late"), []byte("late")) == nil {
		t.Error("a file was synced with no disk")
	}
	try(t, program(t), "umount", img.dir)
	if status := img.wait(); status == 0 {
		t.Error("the daemon ended as if all were well")
	}

	server.kill()
	img = imageAt(t, start().url)
	img.mount()
	for n := range synced {
		wantContents(t, img.at(fmt.Sprint(n)), noise(n, size))
	}
	img.unmount()
	img.check()
}

func TestASilentServerGivesErrorsAndNotAHang(t *testing.T) {
	t.Parallel()
	server := nbdkit(t, "file", blankFile(t))
	img := imageAt(t, server.url+"&timeout=2s")
	inodefs(t, "mkfs", server.url)
	img.mount()
	must(t, server.process.Signal(syscall.SIGSTOP))
	if err := writeSynced(img.at("file"), noise(0, 4*mib)); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v, want EIO", err)
	}
	try(t, program(t), "umount", img.dir)
	if img.wait(); !strings.Contains(img.log(), "did not answer") {
		t.Error("the log does not say what happened")
	}
}

func TestAnExportThatIsUnfitForWritingIsOnlyRead(t *testing.T) {
	t.Parallel()
	file := blankFile(t)
	inodefs(t, "mkfs", file)
	inodefs(t, "put", file, "doc.go", "/doc.go")
	for refusal, server := range map[string]diskServer{
		"allows only reading": nbdkit(t, "--readonly", "file", file),
		"cannot flush": nbdkit(t, "eval", fmt.Sprint("get_size=echo ", remoteSize), "pwrite=exit 1",
			"pread=dd if='"+file+"' skip=$4 count=$3 iflag=skip_bytes,count_bytes bs=64K status=none"),
	} {
		wantRefusal(t, try(t, program(t), "put", server.url, "doc.go", "/again"), 1, refusal)
		if got := inodefs(t, "ls", server.url); got != "doc.go\n" {
			t.Errorf("ls: %q", got)
		}
	}
}

func TestAWriterThatIsDeniedIsToldHowToRead(t *testing.T) {
	t.Parallel()
	img := imageAt(t, nbdkit(t, "--readonly", "file", blankFile(t)).url)
	wantRefusal(t, try(t, program(t), "shell", img.path), 1, "with --read-only")
	wantRefusal(t, try(t, program(t), "mount", img.path, img.dir), 1, "with -o ro")
}

func TestABlankOrWrongExportOrAnAbsentServerIsOneClearLine(t *testing.T) {
	t.Parallel()
	server := qemuNBD(t, "raw", blankFile(t))
	wantRefusal(t, try(t, program(t), "ls", server.url), 1, "not an inodefs image")
	wantRefusal(t, try(t, program(t), "info", server.url+"ume"), 1, `no export "volume"`)
	wantRefusal(t, try(t, program(t), "info", "nbd+unix:///?socket="+filepath.Join(tempDir(t), "none")), 1, "cannot connect")
}
