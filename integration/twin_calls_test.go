//go:build linux

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	page        = 4 * kib
	ownFiles    = 3
	maxFileSize = 512 * kib
	stripeSize  = 128 * kib
	maxTransfer = 48 * kib
	sharedName  = "shared"

	// setTimes bounds the modify times that the calls set, in seconds. All others are later.
	setTimes = 1_000_000
)

func ownName(thread, i int) string { return fmt.Sprintf("file-%d-%d", thread, i) }

// A twinFile is a file on both sides, or one thread's range of it.
type twinFile struct {
	name       string
	shared     bool
	start, end int64

	fd, direct both[int]
	mapping    both[[]byte] // nil when the file is closed

	written [maxFileSize / page]bool // the pages that need not be holes
	untimed bool                     // a mapping has changed it, which the sides stamp at different moments
}

func (c *caller) open(f *twinFile) {
	for s := range f.fd {
		var err error
		f.fd[s], err = unix.Open(c.path(side(s), f.name), unix.O_RDWR|unix.O_CREAT|unix.O_CLOEXEC, 0o666)
		c.must(err)
		f.direct[s], err = unix.Open(c.path(side(s), f.name), unix.O_RDWR|unix.O_DIRECT|unix.O_CLOEXEC, 0)
		c.must(err)
		f.mapping[s], err = unix.Mmap(f.fd[s], 0, maxFileSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		c.must(err)
	}
}

func (f *twinFile) close() {
	for s, mapping := range f.mapping {
		if mapping != nil {
			_, _, _ = unix.Munmap(mapping), unix.Close(f.fd[s]), unix.Close(f.direct[s])
			f.mapping[s] = nil
		}
	}
}

func (f *twinFile) wrote(off, length int64) {
	for p := off / page; p*page < off+length; p++ {
		f.written[p] = true
	}
}

func (c *caller) size(f *twinFile) int64 {
	var st unix.Stat_t
	c.must(unix.Stat(c.path(onHost, f.name), &st))
	return st.Size
}

// span picks a range of f that ends by limit, in multiples of unit. It may be empty.
func (c *caller) span(f *twinFile, limit, unit int64) (off, length int64) {
	if limit = min(limit, f.end); limit-f.start < unit {
		return f.start, 0
	}
	off = f.start + c.Int64N((limit-f.start)/unit)*unit
	length = min(unit+c.Int64N(pick[int64](c.Rand, 100, page, maxTransfer-page)), limit-off)
	return off, length / unit * unit
}

func (c *caller) data(length int64) []byte {
	data := c.aligned[:length]
	copy(data, noise(c.Uint64(), len(data)))
	return data
}

func digest(data []byte) string {
	return fmt.Sprintf("%d bytes, %08x", len(data), crc32.ChecksumIEEE(data))
}

// call makes one random call.
func (c *caller) call() {
	f := pick(c.Rand, c.files...)
	switch n := c.IntN(100); {
	case n < 45:
		c.asSomeone(func() { c.transfer(f) })
	case n < 52:
		c.checkHoles(f)
	case n < 62:
		c.compareAttrs(f)
	case n < 75 && !f.shared:
		c.asSomeone(func() { c.changeAttrs(f) })
	case n < 77:
		c.note("%s: close and open", f.name)
		f.close()
		if !f.shared && c.IntN(3) == 0 {
			c.do("unlink", func(s side) error { return unix.Unlink(c.path(s, f.name)) })
			*f = twinFile{name: f.name, end: f.end}
		}
		c.open(f)
	case n < 83:
		c.pry()
	case n < 88:
		c.toggleName()
	default:
		c.listSome()
	}
}

// asSomeone makes a call as a random user, with the descriptors that root opened.
func (c *caller) asSomeone(call func()) {
	if user := pick(c.Rand, viewUsers...); user.UID != 0 {
		c.note("as user %d:", user.UID)
		c.must(actingAs(user, call))
	} else {
		call()
	}
}

func (c *caller) transfer(f *twinFile) {
	off, length := c.span(f, f.end, pick[int64](c.Rand, 1, 1, page))
	aligned, whole := c.span(f, f.end, page)
	mapped, within := c.span(f, c.size(f), 1)
	write := func(how string, off, length int64, call func(side, []byte) (int, error)) {
		data := c.data(length)
		f.wrote(off, length)
		c.alike(fmt.Sprintf("%s: %s of %d at %d", f.name, how, length, off), func(s side) (string, error) {
			n, err := call(s, data)
			return fmt.Sprint(n), err
		})
	}
	switch c.IntN(14) {
	case 0, 1:
		write("write", off, length, func(s side, p []byte) (int, error) { return unix.Pwrite(f.fd[s], p, off) })
	case 2:
		write("direct write", aligned, whole, func(s side, p []byte) (int, error) { return unix.Pwrite(f.direct[s], p, aligned) })
	case 3:
		write("asynchronous write", aligned, whole, func(s side, p []byte) (int, error) {
			return c.aio.transfer(aioWrite, f.direct[s], p, aligned)
		})
	case 4, 5, 6:
		if within > 0 {
			f.untimed = true
			write("store", mapped, within, func(s side, p []byte) (int, error) { return copy(f.mapping[s][mapped:], p), nil })
		}
	case 7, 8:
		c.read(f, off, length)
	case 9:
		async := c.IntN(2) == 0
		c.alike(fmt.Sprintf("%s: direct read of %d at %d", f.name, whole, aligned), func(s side) (_ string, err error) {
			var n int
			if async {
				n, err = c.aio.transfer(aioRead, f.direct[s], c.aligned[:whole], aligned)
			} else {
				n, err = unix.Pread(f.direct[s], c.aligned[:whole], aligned)
			}
			return digest(c.aligned[:max(n, 0)]), err
		})
	case 10:
		c.alike(fmt.Sprintf("%s: load of %d at %d", f.name, within, mapped), func(s side) (string, error) {
			return digest(f.mapping[s][mapped:][:within]), nil
		})
	case 11, 12:
		const keep = unix.FALLOC_FL_KEEP_SIZE
		mode := pick[uint32](c.Rand, 0, keep, keep|unix.FALLOC_FL_PUNCH_HOLE, keep|unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_ZERO_RANGE)
		// Some hosts do nothing at all for a hole punched past the end.
		if mode&unix.FALLOC_FL_PUNCH_HOLE == 0 || off < c.size(f) {
			c.do(fmt.Sprintf("%s: fallocate %#x of %d at %d", f.name, mode, length, off), func(s side) error {
				return unix.Fallocate(f.fd[s], mode, off, length)
			})
		}
	case 13:
		if c.IntN(4) == 0 {
			c.note("%s: msync", f.name)
			c.must(unix.Msync(f.mapping[onMount], unix.MS_SYNC))
		}
	}
}

func (c *caller) read(f *twinFile, off, length int64) {
	buf := make([]byte, length)
	c.alike(fmt.Sprintf("%s: read of %d at %d", f.name, length, off), func(s side) (string, error) {
		n, err := unix.Pread(f.fd[s], buf, off)
		return digest(buf[:max(n, 0)]), err
	})
}

func (c *caller) changeAttrs(f *twinFile) {
	switch c.IntN(8) {
	case 0, 1:
		size := c.Int64N(pick[int64](c.Rand, 200, maxFileSize, maxFileSize))
		c.do(fmt.Sprint(f.name, ": truncate to ", size), func(s side) error { return unix.Ftruncate(f.fd[s], size) })
		clear(f.written[(size+page-1)/page:])
	case 2:
		mode := pick[uint32](c.Rand, 0o666, 0o4755, 0o2755, 0o2644, 0o6666, 0o6777)
		c.do(fmt.Sprintf("%s: chmod %o", f.name, mode), func(s side) error { return unix.Fchmod(f.fd[s], mode) })
	case 3:
		uid, gid := pick(c.Rand, -1, -1, 101, 102), pick(c.Rand, -1, -1, 201, 202, 203)
		c.do(fmt.Sprint(f.name, ": chown ", uid, gid), func(s side) error { return unix.Fchown(f.fd[s], uid, gid) })
	case 4, 5:
		stamp := unix.Timespec{Sec: c.Int64N(setTimes)}
		if c.do(fmt.Sprint(f.name, ": set the times to ", stamp.Sec), func(s side) error {
			return unix.UtimesNano(c.path(s, f.name), []unix.Timespec{stamp, stamp})
		}) {
			f.untimed = false
		}
	case 6:
		c.do(f.name+": set capabilities", func(s side) error { return unix.Fsetxattr(f.fd[s], capabilityName, netRaw, 0) })
	case 7:
		name, value := pick(c.Rand, "user.a", "user.b"), noise(c.Uint64(), c.IntN(400))
		if len(value)%3 == 0 {
			c.do(f.name+": remove "+name, func(s side) error { return unix.Fremovexattr(f.fd[s], name) })
		} else {
			c.do(f.name+": set "+name, func(s side) error { return unix.Fsetxattr(f.fd[s], name, value, 0) })
		}
	}
}

func (c *caller) compareAttrs(f *twinFile) {
	var st unix.Stat_t
	c.alike(f.name+": stat", func(s side) (string, error) {
		err := unix.Stat(c.path(s, f.name), &st)
		text := fmt.Sprintf("size %d, mode %o, owner %d:%d", st.Size, st.Mode, st.Uid, st.Gid)
		if !f.untimed && !f.shared {
			text += fmt.Sprint(", modified ", min(st.Mtim.Sec, setTimes))
		}
		for _, name := range []string{capabilityName, "user.a", "user.b"} {
			value := make([]byte, kib)
			if n, err := unix.Getxattr(c.path(s, f.name), name, value); err == nil {
				text += ", " + name + " " + digest(value[:n])
			}
		}
		return text, err
	})
	// The sides lay files out differently, but the blocks must cover the data. A
	// short first page may lie in the inode. With the writeback cache the count may
	// lag for a moment, though never at zero.
	pages := int64(strings.Count(c.dataPages(f), "d"))
	for began := time.Now(); st.Blocks*512 <= (pages-1)*page; c.must(unix.Stat(c.path(onMount, f.name), &st)) {
		if !c.writeback || st.Blocks == 0 || time.Since(began) > 5*time.Second {
			c.failf("the mount counts %d sectors for %d pages of data", st.Blocks, pages)
		}
	}
}

// dataPages returns a letter for each page of f's range: d for data, and 0 for zeros.
func (c *caller) dataPages(f *twinFile) string {
	fd, err := unix.Open(c.path(onHost, f.name), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	c.must(err)
	contents := make([]byte, f.end-f.start)
	n, err := unix.Pread(fd, contents, f.start)
	c.must(err)
	c.must(unix.Close(fd))
	var letters []byte
	for p := range slices.Chunk(contents[:n], page) {
		letters = append(letters, "d0"[bytes.Count(p, []byte{0})/len(p)])
	}
	return string(letters)
}

// checkHoles requires seeking on the mount to find all data, and every page that
// was never written to be a hole.
func (c *caller) checkHoles(f *twinFile) {
	c.note("%s: seek", f.name)
	var data int64 = -1 // where the next data is
	for i, letter := range c.dataPages(f) {
		off := f.start + int64(i)*page
		if data < off {
			var err error
			if data, err = unix.Seek(f.fd[onMount], off, unix.SEEK_DATA); errors.Is(err, unix.ENXIO) {
				data = f.end
			} else {
				c.must(err)
			}
		}
		if isData := data == off; !isData && letter == 'd' || isData && !f.written[off/page] {
			c.failf("from %d the mount finds data at %d, and the host has %q there", off, data, letter)
		}
	}
}

// pry looks at another thread's file on the mount. What it sees is anyone's guess.
func (c *caller) pry() {
	path := c.path(onMount, ownName(c.IntN(twinThreads), c.IntN(ownFiles)))
	off, how := c.Int64N(maxFileSize), c.IntN(3)
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	switch how {
	case 0:
		err = unix.Fstat(fd, new(unix.Stat_t))
	case 1:
		_, err = unix.Pread(fd, c.aligned, off)
	case 2:
		_, _ = unix.Seek(fd, off, unix.SEEK_HOLE) // it may be past the end
	}
	c.must(err)
	c.must(unix.Close(fd))
}
