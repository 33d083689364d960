//go:build linux

package integration

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func handleOf(t *testing.T, path string) unix.FileHandle {
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, path, 0)
	must(t, err)
	return handle
}

// byHandle opens a handle, and gives use a path that leads to the open file.
func (img *image) byHandle(handle unix.FileHandle, use func(path string)) (err error) {
	withFile(img.t, img.dir, unix.O_RDONLY, func(root int) {
		var fd int
		if fd, err = unix.OpenByHandleAt(root, handle, unix.O_RDONLY|unix.O_CLOEXEC); err == nil {
			defer func() { must(img.t, unix.Close(fd)) }()
			use(fmt.Sprint("/proc/self/fd/", fd))
		}
	})
	return err
}

func TestHandlesOutliveAMountButNotTheirFiles(t *testing.T) {
	needRoot(t)
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "16M", options)
		must(t, os.MkdirAll(img.at("a/b/c"), 0o755))
		writeFile(t, img.at("a/b/file"), noise(1, 20*kib))
		file, dir, root := handleOf(t, img.at("a/b/file")), handleOf(t, img.at("a/b/c")), handleOf(t, img.dir)
		img.remount("-o", options)

		for handle, want := range map[unix.FileHandle]string{dir: img.at("a/b/c"), root: img.dir} {
			must(t, img.byHandle(handle, func(path string) {
				got, err := os.Readlink(path)
				must(t, err)
				wantEqual(t, "the directory's path", got, want)
			}))
		}
		must(t, img.byHandle(file, func(path string) {
			must(t, os.Remove(img.at("a/b/file")))
			writeFile(t, img.at("filler"), noise(2, 20*kib))
			wantContents(t, path, noise(1, 20*kib))
		}))
		must(t, os.Remove(img.at("a/b/c")))
		for _, reuse := range []string{"", "touch x; mkdir y"} {
			script(t, img.dir, "df . >/dev/null; "+reuse)
			for range 2 {
				for _, handle := range []unix.FileHandle{file, dir} {
					wantError(t, "a deleted file's handle", img.byHandle(handle, func(string) {}), unix.ESTALE)
				}
				img.remount("-o", options)
			}
		}
	})
}

func TestHandleOfAFileLostInACrashOpensNoOther(t *testing.T) {
	needRoot(t)
	img := mounted(t, "16M", "")
	writeFile(t, img.at("first"), []byte("first"))
	handle := handleOf(t, img.at("first"))
	img.kill()
	img.mount()
	writeFile(t, img.at("second"), []byte("second"))
	// A commit may have come in time, on a slow machine.
	if err := img.byHandle(handle, func(path string) { wantContents(t, path, []byte("first")) }); err != nil {
		wantError(t, "opening", err, unix.ESTALE)
	}
}

func TestHandlesOfNoFileAreStale(t *testing.T) {
	needRoot(t)
	img := mounted(t, "16M", "")
	root := handleOf(t, img.dir)
	for _, number := range []uint64{0, 2, 1 << 40, 1<<64 - 1} {
		id := bytes.Clone(root.Bytes()) // the number's high half, its low half, and the generation
		binary.NativeEndian.PutUint32(id, uint32(number>>32))
		binary.NativeEndian.PutUint32(id[4:], uint32(number))
		wantError(t, fmt.Sprint("inode ", number), img.byHandle(unix.NewFileHandle(root.Type(), id), func(string) {}), unix.ESTALE)
	}
}
