//go:build linux

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// These tests are of data that the kernel holds and the daemon has not seen.

const capabilityName = "security.capability"

// netRaw is a value for it, which grants CAP_NET_RAW.
var netRaw = []byte{1, 0, 0, 2, 0, 0x20, 18: 0, 19: 0}

// openForTest creates a file of that size, all hole, which stays open until the test
// ends. Closing may fail, with the daemon gone.
func openForTest(t *testing.T, path string, size int64) *os.File {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	must(t, file.Truncate(size))
	return file
}

// mapForTest maps a new file, all hole, until the test ends.
func mapForTest(t *testing.T, path string, size int) (fd int, mapping []byte) {
	fd = int(openForTest(t, path, int64(size)).Fd())
	mapping, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Munmap(mapping)) })
	return fd, mapping
}

// layoutOf returns the offsets at which data begins and ends.
func layoutOf(t *testing.T, fd int) string {
	var edges []int64
	for off, whence := int64(0), unix.SEEK_DATA; ; whence ^= unix.SEEK_DATA ^ unix.SEEK_HOLE {
		var err error
		if off, err = unix.Seek(fd, off, whence); errors.Is(err, unix.ENXIO) {
			return fmt.Sprint(edges)
		}
		must(t, err)
		edges = append(edges, off)
	}
}

func takenBy(t *testing.T, path string) int64 {
	var st unix.Statx_t
	must(t, unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BLOCKS, &st))
	return int64(st.Blocks) * 512
}

func TestMappedDataIsCountedAndFound(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		fd, mapping := mapForTest(t, img.at("file"), mib)
		for round := range int64(3) {
			// With the pages read beforehand, the change itself causes no request.
			_, err := os.ReadFile(img.at("file"))
			must(t, err)
			wantEqual(t, "the space before", takenBy(t, img.at("file")), round*8*kib)
			copy(mapping[64*kib+round*8*kib:], noise(1, 8*kib))
			wantEqual(t, "the space after", takenBy(t, img.at("file")), (round+1)*8*kib)
			wantEqual(t, "the layout", layoutOf(t, fd), fmt.Sprint([]int64{64 * kib, 64*kib + (round+1)*8*kib}))
		}
	})
}

func TestCopiesOfALargeMappedFileAreWhole(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "64M", options)
		want := make([]byte, 32*mib)
		copy(want[mib:], noise(1, 20*kib))
		for _, command := range []string{`cp "$1" copy`, `tar -C "${1%/*}" -Scf - "${1##*/}" | tar -xO >copy`} {
			path, dir := img.at(command[:2]), tempDir(t)
			_, mapping := mapForTest(t, path, len(want))
			copy(mapping[mib:], want[mib:][:20*kib])
			wantEqual(t, "the mapping is right", bytes.Equal(mapping, want), true) // and the change is no longer recent
			script(t, dir, command, path)
			wantContents(t, dir+"/copy", want)
		}
	})
}

func TestCachedWritesAreCountedAndFound(t *testing.T) {
	img := mounted(t, "16M", "writeback")
	fd := int(openForTest(t, img.at("file"), 0).Fd())
	for round := range int64(3) {
		wantEqual(t, "the space before", takenBy(t, img.at("file")), round*16*kib)
		writeAt(t, fd, noise(1, 8*kib), 1<<40+round*16*kib)
		writeAt(t, fd, noise(1, 8*kib), 1<<40+round*16*kib+8*kib)
	}
	wantEqual(t, "the layout", layoutOf(t, fd), fmt.Sprint([]int64{1 << 40, 1<<40 + 48*kib}))
}

func TestLatePageUndoesNothing(t *testing.T) {
	needRoot(t)
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		then := time.Unix(1000, 0)
		for name, since := range map[string]func(path string) error{
			"times":        func(path string) error { return os.Chtimes(path, then, then) },
			"mode":         func(path string) error { return unix.Chmod(path, 0o6755) },
			"capabilities": func(path string) error { return unix.Setxattr(path, capabilityName, netRaw, 0) },
		} {
			fd, mapping := mapForTest(t, img.at(name), 16*kib)
			writeAt(t, fd, noise(1, 5000), 0)
			mapping[0]++
			mapping[12*kib]++
			must(t, since(img.at(name)))
			must(t, unix.Fsync(fd))
		}
		img.stop(0)
		img.mount()
		wantEqual(t, "the modify time", timeOf(statOf(t, img.at("times")).Mtime), then)
		wantEqual(t, "the mode", statOf(t, img.at("mode")).Mode, unix.S_IFREG|0o6755)
		_, err := unix.Getxattr(img.at("capabilities"), capabilityName, nil)
		must(t, err)
	})
}

func TestMappedChangeAfterSettingTheTimeMovesIt(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		_, mapping := mapForTest(t, img.at("file"), 4*kib)
		mapping[0]++
		must(t, os.Chtimes(img.at("file"), time.Time{}, time.Unix(1000, 0)))
		mapping[0]++
		must(t, unix.Msync(mapping, unix.MS_SYNC))
		wantEqual(t, "the time has moved", statOf(t, img.at("file")).Mtime.Sec > 1000, true)
	})
}

func TestSignalKeepsAllThatTheKernelHolds(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		for _, detached := range []bool{false, true} {
			img := mounted(t, "64M", options)
			want := make([]byte, 8*mib)
			_, mapping := mapForTest(t, img.at("mapped"), len(want))
			fd := int(openForTest(t, img.at("written"), int64(len(want))).Fd())
			must(t, os.Chtimes(img.at("written"), time.Time{}, time.Unix(1000, 0)))
			for off := 0; off < len(want); off += 8 * kib {
				copy(want[off:], noise(uint64(off), 4*kib))
				copy(mapping[off:], want[off:][:4*kib])
				writeAt(t, fd, want[off:][:4*kib], int64(off))
			}
			if detached {
				needPrograms(t, "fusermount3")
				run(t, "fusermount3", "-uz", img.dir)
			}
			img.stop(0)
			img.mount()
			wantContents(t, img.at("mapped"), want)
			wantContents(t, img.at("written"), want)
			wantEqual(t, "the time has moved", statOf(t, img.at("written")).Mtime.Sec > 1000, true)
		}
	})
}

func TestSignalKeepsEveryWriteThatSucceedsMeanwhile(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "256M", options)
		file, record := openForTest(t, img.at("log"), 0), noise(1, 100)
		begun, written := make(chan struct{}), make(chan int)
		go func() {
			count := 0
			for ; count < 1_000_000; count++ {
				if count == 1000 {
					close(begun)
				}
				if n, _ := file.Write(record); n < len(record) {
					break
				}
			}
			written <- count
		}()
		select {
		case <-begun:
		case count := <-written:
			t.Fatalf("write %d failed", count)
		}
		img.stop(0)
		want := strings.Repeat(string(record), <-written)
		if got := inodefs(t, "cat", img.path, "/log"); !strings.HasPrefix(got, want) {
			t.Fatalf("the image has %d bytes of the %d written", len(got), len(want))
		}
	})
}

func TestSignalSaysWhatDidNotFit(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "4M", options)
		_, mapping := mapForTest(t, img.at("big"), 6*mib)
		copy(mapping, noise(1, len(mapping)))
		img.stop(1)
		if log := img.log(); !strings.Contains(log, `"/big" were lost: no space left`) {
			t.Fatalf("the daemon said %q", log)
		}
	})
}

func TestPagesThatDidNotFitAreNotShown(t *testing.T) {
	img := mounted(t, "4M", "")
	fd, mapping := mapForTest(t, img.at("big"), 6*mib)
	copy(mapping, noise(1, len(mapping)))
	wantError(t, "fsync", unix.Fsync(fd), unix.ENOSPC)
	eventually(t, "the mount shows what the image has", func() bool {
		shown, err := os.ReadFile(img.at("big"))
		must(t, err)
		return int64(bytes.Count(shown, []byte{0})) > 2*mib
	})
}

// The daemon waits in the kernel, where no signal reaches, while it has pages written.
func TestKillEndsADaemonThatWaitsForPages(t *testing.T) {
	needRoot(t)
	img := mounted(t, "256M", "")
	fd, mapping := mapForTest(t, img.at("file"), 16*mib)
	for off := 0; off < len(mapping); off += 4 * kib {
		mapping[off]++
	}
	before, sought := statOf(t, img.path).Blocks, make(chan struct{})
	go func() {
		_, _ = unix.Seek(fd, 0, unix.SEEK_DATA) // the kill may come first
		close(sought)
	}()
	eventually(t, "pages are being written", func() bool {
		select {
		case <-sought:
			return true
		default:
			return statOf(t, img.path).Blocks > before
		}
	})
	img.kill()
	<-sought
	img.unmount()
}

func TestSignalWaitsForALongWrite(t *testing.T) {
	needPrograms(t, "dd", "nice")
	img := mounted(t, "256M", "writeback")
	// A writer that gets little of the CPU looks as if it had finished.
	writer := exec.Command("nice", "-n", "19", "dd", "if=/dev/zero", "of="+img.at("file"), "bs=100M", "count=1")
	writer.Env = append(os.Environ(), "LC_ALL=C")
	var said strings.Builder
	writer.Stderr = &said
	must(t, writer.Start())
	eventually(t, "the write has begun", func() bool {
		var st unix.Statx_t
		return unix.Statx(unix.AT_FDCWD, img.at("file"), unix.AT_STATX_DONT_SYNC, unix.STATX_SIZE, &st) == nil && st.Size > 0
	})
	img.stop(0)
	_ = writer.Wait() // closing may fail, with the daemon gone
	img.mount()
	wantEqual(t, "the size, where dd said "+said.String(), statOf(t, img.at("file")).Size, 100*mib)
}

func TestSignalDoesNotRepeatALossThatWasToldAndMended(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "4M", options)
		must(t, writeSynced(img.at("filler"), noise(1, int(freeBytes(t, img.dir)-100*kib))))
		fd, mapping := mapForTest(t, img.at("file"), mib)
		copy(mapping, noise(2, mib))
		wantError(t, "fsync", unix.Fsync(fd), unix.ENOSPC)
		must(t, os.Remove(img.at("filler")))
		copy(mapping, noise(2, mib))
		must(t, unix.Fsync(fd))
		img.stop(0)
		wantEqual(t, "the file is whole", inodefs(t, "cat", img.path, "/file") == string(noise(2, mib)), true)
	})
}

// A direct read holds the pages that it fills, and they must not be dropped under it.
func TestAskingAboutHolesSparesAMappingThatIsBeingReadInto(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		source, img, want := mounted(t, "16M", ""), mounted(t, "16M", options), noise(1, 64*kib)
		writeFile(t, source.at("file"), want)
		target, mapping := mapForTest(t, img.at("file"), len(want))
		withFile(t, source.at("file"), unix.O_RDONLY|unix.O_DIRECT, func(fd int) {
			must(t, unix.Fstat(fd, new(unix.Stat_t)))
			must(t, source.daemon.Process.Signal(unix.SIGSTOP))
			done := make(chan error)
			go func() { _, err := unix.Pread(fd, mapping, 0); done <- err }()
			for range 20 {
				time.Sleep(5 * time.Millisecond)
				takenBy(t, img.at("file"))
				layoutOf(t, target)
			}
			must(t, source.daemon.Process.Signal(unix.SIGCONT))
			must(t, <-done)
		})
		wantContents(t, img.at("file"), want)
	})
}

func TestHolesAreFoundInALargeFileThatWasOnlyRead(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		script(t, img.dir, "echo text | dd of=file bs=1M seek=300 status=none; cat file >/dev/null")
		wantEqual(t, "the space", takenBy(t, img.at("file")), 4*kib)
		withFile(t, img.at("file"), unix.O_RDONLY, func(fd int) {
			wantEqual(t, "the layout", layoutOf(t, fd), fmt.Sprint([]int64{300 * mib, 300*mib + 5}))
		})
	})
}

// make relies on this. With the writeback cache, the kernel stamps some files and the daemon others.
func TestTimesFollowTheOrderOfEvents(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		host := t.TempDir() + "/file"
		var last time.Time
		for i := range 200 {
			path := img.at(fmt.Sprint(i))
			if i%2 == 0 {
				must(t, os.Mkdir(path, 0o755))
			} else {
				// A change just after a stat moves the kernel's stamps ahead of its coarse clock.
				must(t, os.WriteFile(host, []byte("x"), 0o644))
				must(t, unix.Stat(host, new(unix.Stat_t)))
				must(t, os.Chmod(host, 0o600))
				must(t, os.WriteFile(path, []byte("x"), 0o644))
			}
			info, err := os.Stat(path)
			must(t, err)
			if info.ModTime().Before(last) {
				t.Fatalf("entry %d is %v older than the one before it", i, last.Sub(info.ModTime()))
			}
			last = info.ModTime()
		}
	})
}

// The daemon soon stops looking at the kernel's pages for such a caller.
func TestStatInATightLoopStillCountsMappedData(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		_, mapping := mapForTest(t, img.at("file"), 64*4096)
		for i := range 3000 {
			pages := 1 + i/100
			mapping[2*4096*(pages-1)] = 1
			if taken := takenBy(t, img.at("file")); taken < int64(pages)*4096 {
				t.Fatalf("stat %d counts %d bytes for %d pages", i, taken, pages)
			}
		}
	})
}

func TestAttributeOfADirectoryLogsNothing(t *testing.T) {
	img := mounted(t, "16M", "writeback")
	must(t, unix.Setxattr(img.dir, "user.a", make([]byte, 4000), 0))
	wantEqual(t, "bytes taken", takenBy(t, img.dir) > 0, true)
	if img.unmount(); strings.Contains(img.log(), "kernel's copy") {
		t.Error(img.log())
	}
}

// The kernel keeps a file's last page when a write makes the file longer.
func TestMappedDataPastAFormerEndIsFound(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		fd, mapping := mapForTest(t, img.at("file"), 8*page)
		must(t, unix.Ftruncate(fd, 2*page+100))
		wantEqual(t, "a byte of the hole", mapping[2*page], 0)
		wantEqual(t, "the layout", layoutOf(t, fd), "[]")
		writeAt(t, fd, []byte("x"), 5*page)
		mapping[2*page+200] = 1
		wantEqual(t, "the layout", layoutOf(t, fd), fmt.Sprint([]int{2 * page, 3 * page, 5 * page, 5*page + 1}))
	})
}
