//go:build linux

package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

// Listings are raw because the node API needs a handle for each, and so an open
// and a release. The volume's positions make one needless.

func (d *driver) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return d.list(in, out, out.AddDirEntry)
}

func (d *driver) ReadDirPlus(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return d.list(in, out, func(e fuse.DirEntry) bool {
		entry := out.AddDirLookupEntry(e)
		if entry == nil {
			return false
		}
		// The kernel takes no reference for the dots, nor for an entry left blank.
		// A name whose inode is damaged is thus still listed.
		if !isDots(e.Name) && !d.Lookup(cancel, &in.InHeader, e.Name, entry).Ok() {
			*entry = fuse.EntryOut{}
		}
		return true
	})
}

// list adds entries until out is full. Those added before an error are sent,
// for they carry references; the next request meets the error again.
func (d *driver) list(in *fuse.ReadIn, out *fuse.DirEntryList, add func(fuse.DirEntry) bool) fuse.Status {
	dir, reader := fsys.Ino(in.NodeId), d.readers.Load().dirs
	if in.Flags&unix.O_NOATIME != 0 {
		reader = d.quiet
	}
	from, ok := d.inodes.position(dir, in.Offset)
	if !ok {
		return fuse.OK // past the end
	}
	d.inodes.change(dir, func(c *cached) { c.listed = true })
	err := reader.ReadDir(dir, from, func(e fsys.DirEntry) bool {
		return add(fuse.DirEntry{Name: e.Name, Ino: uint64(e.Ino), Mode: uint32(e.Type), Off: d.inodes.cookie(dir, e.Next)})
	})
	if len(out.Bytes()) > 0 {
		return fuse.OK
	}
	return status(err)
}

func isDots(name string) bool { return name == "." || name == ".." }

// outdateListing drops what the kernel has of a directory that has changed. It
// would notice only in a listing that is complete, and only when reading it from
// the start; one that was given up it would later finish, old entries and all.
func (t *tree) outdateListing(dir fsys.Ino) {
	if t.inodes.change(dir, func(c *cached) { c.listed = false }).listed {
		t.kernel.dropListing(dir)
	}
}
