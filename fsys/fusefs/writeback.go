//go:build linux

package fusefs

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// With the writeback cache a write causes no request, so any file that is open for
// writing may have data that the volume lacks. The driver follows opens to know
// which those are, and sees to it that the kernel has no st_blocks for them: stat
// must then ask, and has the pages written first.
//
// A writer needs the mode cached, and the count comes with it. But before the next
// write the kernel asks whether the file has capabilities, and the count is dropped
// again there. A read past the end of the file can ask for the same, and nothing
// follows that, so the count is also dropped a moment after the reply. Until then it
// may be low, but it is not zero.

const (
	capabilities = "security.capability"

	// replyDelay is long enough for the kernel to have cached a reply, as a rule.
	replyDelay = time.Millisecond
)

// Open is declined without the writeback cache, and the kernel sends no more.
func (d *driver) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !d.writeback {
		return fuse.ENOSYS
	}
	ino := fsys.Ino(in.NodeId)
	if writes(in.Flags) {
		if attr, err := d.vol.GetAttr(ino); err == nil && !volume.OpensForWriting(attr.Flags, in.Flags&unix.O_APPEND != 0) {
			return fuse.EPERM
		}
	}
	d.opened(ino, in.Flags)
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return fuse.OK
}

func writes(openFlags uint32) bool { return openFlags&unix.O_ACCMODE != unix.O_RDONLY }

func (t *tree) opened(ino fsys.Ino, flags uint32) {
	if t.writeback && writes(flags) {
		t.inodes.change(ino, func(c *cached) { c.writers++ })
		t.kernel.dropBlockCount(ino)
	}
}

// Release is raw because it may arrive after its node's last Forget, when the tree
// would panic. The kernel has written the file's pages by now.
func (d *driver) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	if ino := fsys.Ino(in.NodeId); d.writeback && writes(in.Flags) {
		was := d.inodes.change(ino, func(c *cached) {
			if c.writers -= min(c.writers, 1); c.writers == 0 {
				c.exposure = nil
			}
		})
		if was.writers == 1 {
			d.late.forget(ino) // close has told of any loss
		}
		d.kernel.dropBlockCount(ino)
	}
}

// doubtBlockCount drops the st_blocks of a file that is open for writing, on a
// kernel that can do so at no cost to the writer.
func (t *tree) doubtBlockCount(ino fsys.Ino) {
	if t.writeback && t.kernel.recent && t.inodes.get(ino).writers > 0 {
		t.kernel.dropBlockCount(ino)
	}
}

// flushCached has the kernel write what it has in a file's holes and past its end,
// but for the pages of an exposure, which may be nil.
func (t *tree) flushCached(ino fsys.Ino, e *exposure) {
	var spared spans
	end := int64(0)
	if attr, err := t.vol.GetAttr(ino); err == nil && e != nil {
		spared, end = e.ranges, attr.Size
	}
	for hole := range t.holes(ino, wholeFile) {
		for part, exposed := range spared.divide(span{hole.from, min(hole.to, end)}) {
			if !exposed {
				t.dropFromFarEnd(ino, part)
			}
		}
		t.dropFromFarEnd(ino, span{max(hole.from, end), hole.to})
	}
}

// dropFromFarEnd drops a range in ever smaller parts. The kernel goes through pages
// in order, and would follow a writer that appends for as long as it went on.
func (t *tree) dropFromFarEnd(ino fsys.Ino, s span) {
	for s.size() > maxPayload {
		far := span{s.from + s.size()/4, s.to}
		t.kernel.dropPages(ino, far)
		s.to = far.from
	}
	t.kernel.dropPages(ino, s)
}

// tellSize makes the kernel's size of a file that of the volume, which has grown
// it from a size of was. The kernel takes no size from attributes. The request's
// caller has the inode locked, and the file has no dirty pages.
func (t *tree) tellSize(ino fsys.Ino, was int64) {
	attr, err := t.vol.GetAttr(ino)
	if err != nil || attr.Size <= was {
		return
	}
	last := make([]byte, 1)
	if n, _ := t.quiet.ReadAt(ino, last, attr.Size-1); n == 1 {
		t.kernel.store(ino, attr.Size-1, last)
	}
}
