//go:build linux

package integration

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSeekFindsHoles(t *testing.T) {
	img := mounted(t, "16M", "")
	withFile(t, img.at("sparse"), unix.O_RDWR|unix.O_CREAT, func(fd int) {
		const data, size = 1 << 40, 1 << 41
		writeAt(t, fd, noise(1, 8*kib), data)
		must(t, unix.Ftruncate(fd, size))
		for _, c := range []struct {
			from   int64
			whence int
			want   int64 // or -1 for ENXIO
		}{
			{0, unix.SEEK_HOLE, 0}, {0, unix.SEEK_DATA, data}, {data + 1, unix.SEEK_DATA, data + 1},
			{data, unix.SEEK_HOLE, data + 8*kib}, {data + 8*kib, unix.SEEK_DATA, -1}, {size, unix.SEEK_HOLE, -1},
		} {
			got, err := unix.Seek(fd, c.from, c.whence)
			if !errors.Is(err, unix.ENXIO) {
				must(t, err)
			}
			wantEqual(t, fmt.Sprint("seek ", c), got, c.want)
		}
	})
}

func TestSeekNeverSkipsCachedWrites(t *testing.T) {
	img := mounted(t, "16M", "writeback")
	withFile(t, img.at("file"), unix.O_RDWR|unix.O_CREAT, func(fd int) {
		must(t, unix.Ftruncate(fd, 2*mib))
		writeAt(t, fd, noise(1, 4*kib), mib)
		if off, err := unix.Seek(fd, 0, unix.SEEK_DATA); err != nil || off > mib {
			t.Fatalf("the first data is at %d, %v; want %d at the latest", off, err, mib)
		}
	})
}

func TestFallocateReservesPunchesAndZeroes(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		want := noise(1, 100*kib)
		writeFile(t, img.at("file"), want)
		withFile(t, img.at("file"), unix.O_RDWR, func(fd int) {
			must(t, unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE, 0, mib))
			must(t, unix.Fallocate(fd, unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, 1000, 20000))
			must(t, unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 99*kib, 2*kib))
			must(t, unix.Fallocate(fd, 0, 0, 200*kib))
			wantError(t, "collapsing", unix.Fallocate(fd, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 4*kib), unix.EOPNOTSUPP)
		})
		want = append(want, make([]byte, 100*kib)...)
		clear(want[1000:21000])
		clear(want[99*kib:])
		img.remount()
		wantContents(t, img.at("file"), want)
		if taken := statOf(t, img.at("file")).Blocks * 512; taken < mib {
			t.Fatalf("the file takes %d bytes, with %d reserved", taken, mib)
		}
	})
}

func TestSharedMappingReachesTheImage(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		want := noise(1, 3*mib+5)
		var mapping []byte
		withFile(t, img.at("file"), unix.O_RDWR|unix.O_CREAT, func(fd int) {
			must(t, unix.Ftruncate(fd, int64(len(want))))
			var err error
			mapping, err = unix.Mmap(fd, 0, len(want), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
			must(t, err)
		})
		copy(mapping, want)
		must(t, unix.Munmap(mapping))
		img.remount()
		wantContents(t, img.at("file"), want)
	})
}

func TestLocksExclude(t *testing.T) {
	img := mounted(t, "16M", "")
	withFile(t, img.at("file"), unix.O_RDWR|unix.O_CREAT, func(first int) {
		withFile(t, img.at("file"), unix.O_RDWR, func(second int) {
			must(t, unix.Flock(first, unix.LOCK_EX))
			wantError(t, "a second flock", unix.Flock(second, unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
			lock := unix.Flock_t{Type: unix.F_WRLCK, Len: 10}
			must(t, unix.FcntlFlock(uintptr(first), unix.F_OFD_SETLK, &lock))
			wantError(t, "a second record lock", unix.FcntlFlock(uintptr(second), unix.F_OFD_SETLK, &lock), unix.EAGAIN)
		})
	})
}

func TestFullImageEmptiesAndFillsAgain(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		data, empty := noise(1, 700*kib), freeBytes(t, img.dir)
		for range 3 {
			files := 0
			for ; ; files++ {
				if err := writeSynced(img.at(fmt.Sprint(files)), data); err != nil {
					wantError(t, "filling", err, unix.ENOSPC)
					break
				}
			}
			if held := int64((files + 1) * len(data)); held < empty*9/10 {
				t.Fatalf("full at under %d bytes, with %d said to be free", held, empty)
			}
			img.remount("-o", options)
			for i := range files {
				wantContents(t, img.at(fmt.Sprint(i)), data)
			}
			must(t, os.Truncate(img.at("0"), 5))
			script(t, img.dir, "rm -- *")
			eventually(t, "the space is free", func() bool { return freeBytes(t, img.dir) >= empty-16*kib })
		}
	})
}

func TestLackOfSpaceIsReportedByWrite(t *testing.T) {
	img := mounted(t, "4M", "")
	data := noise(1, 8*mib)
	file, err := os.Create(img.at("file"))
	must(t, err)
	n, err := file.Write(data)
	wantError(t, "write", err, unix.ENOSPC)
	must(t, file.Close())
	img.remount()
	wantContents(t, img.at("file"), data[:n])
}

func TestDeletingShrinksTheImageOnTheHost(t *testing.T) {
	for options, shrinks := range map[string]bool{"discard": true, "nodiscard": false} {
		img := mounted(t, "64M", options)
		must(t, writeSynced(img.at("file"), noise(1, 16*mib)))
		full := statOf(t, img.path).Blocks * 512
		must(t, os.Remove(img.at("file")))
		img.unmount()
		wantEqual(t, "shrinking with "+options, statOf(t, img.path).Blocks*512+15*mib <= full, shrinks)
	}
}

func TestParallelWritersDoNotRace(t *testing.T) {
	needPrograms(t, "gcc")
	img := newImage(t, "128M")
	var err error
	img.program, err = build("inodefs-race", "CGO_ENABLED=1", "-race")
	must(t, err)
	img.mount("-o", "cache=1M") // a race makes the daemon's status 66

	const writers, rounds, stripe = 6, 40, 20 * kib
	errs := make([]error, writers)
	var group sync.WaitGroup
	for w := range writers {
		group.Go(func() { errs[w] = churn(img.dir, w, rounds, noise(uint64(w), stripe)) })
	}
	group.Wait()
	must(t, errors.Join(errs...))

	img.remount()
	var shared []byte
	for w := range writers {
		shared = append(shared, noise(uint64(w), stripe)...)
		wantContents(t, img.at(fmt.Sprint("own-", w)), slices.Repeat(noise(uint64(w), stripe), 1+(rounds-1)%5))
	}
	wantContents(t, img.at("shared"), shared)
}

// churn is one writer: it replaces a file of its own and rewrites its stripe of
// a shared one, round after round, and reads the directory as others change it.
func churn(dir string, writer, rounds int, stripe []byte) error {
	shared, err := os.OpenFile(dir+"/shared", os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	own := fmt.Sprint(dir, "/own-", writer)
	for round := 0; round < rounds && err == nil; round++ {
		_, writeErr := shared.WriteAt(stripe, int64(writer*len(stripe)))
		_, listErr := os.ReadDir(dir)
		err = errors.Join(writeErr, listErr,
			os.Mkdir(own+".d", 0o755),
			writeSynced(own+".d/new", slices.Repeat(stripe, 1+round%5)),
			unix.Setxattr(own+".d/new", "user.round", stripe[:round*100], 0),
			os.Rename(own+".d/new", own),
			os.Remove(own+".d"))
	}
	return errors.Join(err, shared.Close())
}

func TestDirectWriteToAFullImageIsENOSPC(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, data := mounted(t, "4M", options), alignedNoise(t, 1, mib)
		withFile(t, img.at("file"), unix.O_WRONLY|unix.O_CREAT|unix.O_DIRECT, func(fd int) {
			var err error
			for err == nil {
				_, err = unix.Write(fd, data)
			}
			wantError(t, "filling", err, unix.ENOSPC)
		})
	})
}

func TestSpaceOfADeletedFileIsThereForTheNextCall(t *testing.T) {
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "4M", options)
		fd := int(openForTest(t, img.at("kept"), 0).Fd())
		empty := freeBytes(t, img.dir)
		data := alignedNoise(t, 1, int(empty*2/3/page*page))
		for round := range 600 {
			withFile(t, img.at("big"), unix.O_WRONLY|unix.O_CREAT, func(big int) { must(t, unix.Fallocate(big, 0, 0, int64(len(data)))) })
			must(t, os.Remove(img.at("big")))
			switch round % 20 {
			case 0:
				writeAt(t, fd, data, 0)
				must(t, unix.Fsync(fd))
			case 1, 2, 3, 4, 5:
				wantEqual(t, "the free space", freeBytes(t, img.dir), empty)
			default:
				must(t, unix.Fallocate(fd, 0, 0, int64(len(data))))
			}
			must(t, unix.Ftruncate(fd, 0))
		}
	})
}
