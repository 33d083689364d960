//go:build linux

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// These tests are of the kernel caching what is no longer true.

func TestFailedFallocateShowsWhatTheImageHas(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		must(t, writeSynced(img.at("file"), noise(1, 7*mib)))
		wantContents(t, img.at("file"), noise(1, 7*mib))
		// It would fit if the file's own blocks were in the range, so the volume begins.
		length := freeBytes(t, img.dir) + 4*mib
		withFile(t, img.at("file"), unix.O_RDWR, func(fd int) {
			wantError(t, "zeroing", unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 6*mib, length), unix.ENOSPC)
		})
		shown, err := os.ReadFile(img.at("file"))
		must(t, err)
		img.remount()
		wantContents(t, img.at("file"), shown)
		wantEqual(t, "the front of the range was done", len(shown) > 7*mib, true)
	})
}

func TestListingThatWasGivenUpIsNotFinishedLater(t *testing.T) {
	img := mounted(t, "64M", "")
	var want []string
	for i := range 1000 {
		want = append(want, fmt.Sprint("name-", i))
		writeFile(t, img.at(want[i]), nil)
	}
	some := func(fd, size int) []string {
		buf := make([]byte, size)
		n, err := unix.Getdents(fd, buf)
		must(t, err)
		_, _, names := unix.ParseDirent(buf[:n], -1, nil)
		return names
	}
	withFile(t, img.dir, unix.O_RDONLY, func(fd int) {
		for range 20 {
			some(fd, kib)
		}
	})
	for i := range 100 {
		must(t, os.Rename(img.at(want[i]), img.at(want[i]+"-new")))
		want[i] += "-new"
	}
	withFile(t, img.dir, unix.O_RDONLY, func(fd int) {
		got := some(fd, 128)
		_, err := os.ReadDir(img.dir)
		must(t, err)
		for more := some(fd, kib); len(more) > 0; more = some(fd, kib) {
			got = append(got, more...)
		}
		slices.Sort(got)
		slices.Sort(want)
		wantEqual(t, "the listing is right", slices.Equal(got, want), true)
	})
}

// alignedNoise is noise that direct I/O can use.
func alignedNoise(t *testing.T, seed uint64, size int) []byte {
	buf, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Munmap(buf)) })
	copy(buf, noise(seed, size))
	return buf
}

func aioForTest(t *testing.T) *aioContext {
	aio := new(aioContext)
	must(t, aio.open())
	t.Cleanup(func() { must(t, aio.close()) })
	return aio
}

// meanwhile repeats a call in the background until the function that it returns is
// called, which fails the test if the call has failed.
func meanwhile(t *testing.T, call func() error) (stop func()) {
	var stopped atomic.Bool
	var err error
	var group sync.WaitGroup
	group.Go(func() {
		for err == nil && !stopped.Load() {
			err = call()
		}
	})
	return func() {
		stopped.Store(true)
		group.Wait()
		must(t, err)
	}
}

func TestReadsDuringADirectWriteLeaveNoOldPages(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, aio := mounted(t, "64M", options), aioForTest(t)
		data := alignedNoise(t, 1, 512*kib)
		writeFile(t, img.at("file"), data)
		defer meanwhile(t, func() error { _, err := os.ReadFile(img.at("file")); return err })()
		withFile(t, img.at("file"), unix.O_RDWR|unix.O_DIRECT, func(fd int) {
			for round := range 200 {
				copy(data, bytes.Repeat([]byte{byte(round)}, len(data)))
				_, err := aio.transfer(aioWrite, fd, data, 0)
				must(t, err)
				wantContents(t, img.at("file"), data)
			}
		})
	})
}

// Finishing such a read locks the pages, which may be waiting to be written.
func TestDirectReadIntoAMappingStallsNothing(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "64M", options)
		want := noise(1, 64*kib)
		writeFile(t, img.at("source"), want)
		_, mapping := mapForTest(t, img.at("target"), len(want))
		defer meanwhile(t, func() error {
			return errors.Join(unix.Msync(mapping, unix.MS_SYNC), unix.Statfs(img.dir, new(unix.Statfs_t)))
		})()
		withFile(t, img.at("source"), unix.O_RDONLY|unix.O_DIRECT, func(fd int) {
			for range 1000 {
				_, err := unix.Pread(fd, mapping, 0)
				must(t, err)
			}
		})
		wantEqual(t, "the mapping holds the file", bytes.Equal(mapping, want), true)
	})
}
