//go:build linux

package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"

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
		if e.Name != "." && e.Name != ".." && !d.Lookup(cancel, &in.InHeader, e.Name, entry).Ok() {
			*entry = fuse.EntryOut{}
		}
		return true
	})
}

// list adds entries until out is full. Those added before an error are sent,
// for they carry references; the next request meets the error again.
func (d *driver) list(in *fuse.ReadIn, out *fuse.DirEntryList, add func(fuse.DirEntry) bool) fuse.Status {
	err := d.vol.ReadDir(fsys.Ino(in.NodeId), in.Offset, func(e fsys.DirEntry) bool {
		return add(fuse.DirEntry{Name: e.Name, Ino: uint64(e.Ino), Mode: uint32(e.Type), Off: e.Next})
	})
	if len(out.Bytes()) > 0 {
		return fuse.OK
	}
	return status(err)
}
