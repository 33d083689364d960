//go:build linux

package fusefs

import (
	"bytes"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

// go-fuse answers by itself any request about reservedNode, or about reservedName
// in the root, with a file that does not exist. The loop refuses the first. The
// second it disguises as a request about another node, until it reaches the driver.
const (
	reservedNode = math.MaxUint64
	reservedName = ".go-fuse-epoll-hack\x00"

	disguisedRoot = 0 // no inode has this number
)

func disguise(request []byte) {
	header := headerOf(request)
	switch opcodeOf(request) {
	case opLookup, opMknod, opMkdir, opUnlink, opRmdir, opLink, opSymlink, opRename, opRename2,
		opCreate, opSetxattr, opGetxattr, opRemovexattr:
		if header.NodeId == uint64(fsys.RootIno) && bytes.Contains(request, []byte(reservedName)) {
			header.NodeId = disguisedRoot
		}
	}
}

// reveal undoes disguise. Each method for one of those requests calls it.
func reveal(header *fuse.InHeader) *fuse.InHeader {
	if header.NodeId == disguisedRoot {
		header.NodeId = uint64(fsys.RootIno)
	}
	return header
}

func (d *driver) Unlink(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return d.RawFileSystem.Unlink(cancel, reveal(header), name)
}

func (d *driver) Rmdir(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return d.RawFileSystem.Rmdir(cancel, reveal(header), name)
}

func (d *driver) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	reveal(&in.InHeader)
	return d.RawFileSystem.Link(cancel, in, name, out)
}

func (d *driver) Symlink(cancel <-chan struct{}, header *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return d.RawFileSystem.Symlink(cancel, reveal(header), target, name, out)
}

func (d *driver) Rename(cancel <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	reveal(&in.InHeader)
	return d.RawFileSystem.Rename(cancel, in, oldName, newName)
}

func (d *driver) GetXAttr(cancel <-chan struct{}, header *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	return d.RawFileSystem.GetXAttr(cancel, reveal(header), name, dest)
}

func (d *driver) RemoveXAttr(cancel <-chan struct{}, header *fuse.InHeader, name string) fuse.Status {
	return d.RawFileSystem.RemoveXAttr(cancel, reveal(header), name)
}
