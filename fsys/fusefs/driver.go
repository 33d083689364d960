//go:build linux

package fusefs

import (
	"fmt"
	"io"
	"log"
	"runtime/debug"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

const (
	// maxPayload is the most that one request writes.
	maxPayload = 1 << 20

	// maxRead is the most that one reads. The kernel reads ahead, so no caller
	// waits for the extra requests, and this much stays in the CPU's cache while
	// it is fetched, verified and sent.
	maxRead = 256 << 10

	// maxBackground bounds the read-ahead and writeback requests in flight.
	maxBackground = 64
)

// A driver is the node tree, wrapped to reach what the node API hides.
type driver struct {
	fuse.RawFileSystem
	*tree
}

// newProtocol returns the decoder and handler of requests for t.
//
// It does not ask for asynchronous direct I/O. With that the kernel sends no fsync
// for O_DSYNC, turns a short write into EIO, keeps pages that were read during a
// write, and takes page locks within the server's reply.
//
// If idmapped mounts are allowed, only the requests that make an inode name their
// caller's ids. So they are allowed only where /proc can tell who made the others.
func newProtocol(t *tree, opts *Options, allowIDMap bool) *fuse.ProtocolServer {
	timeout := cacheTimeout
	nodes := fs.NewNodeFS(t.root, &fs.Options{
		ExternalNodeID:  true,
		RootStableAttr:  &fs.StableAttr{Ino: uint64(fsys.RootIno)},
		NullPermissions: true,
		EntryTimeout:    &timeout,
		NegativeTimeout: &timeout,
	})
	trace := opts.Trace
	if trace == nil {
		trace = io.Discard
	}
	return fuse.NewProtocolServer(&driver{nodes, t}, &fuse.MountOptions{
		MaxWrite:                 maxPayload,
		MaxBackground:            maxBackground,
		IDMappedMount:            allowIDMap,
		EnableAcl:                true,
		EnableSymlinkCaching:     true,
		ExplicitDataCacheControl: true,
		ExtraCapabilities: fuse.CAP_DONT_MASK | fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_SETXATTR_EXT |
			fuse.CAP_NO_OPENDIR_SUPPORT | fuse.CAP_EXPORT_SUPPORT | fuse.CAP_ABORT_ERROR |
			when(t.writeback, uint64(fuse.CAP_WRITEBACK_CACHE)),

		// A mount that may pass files through counts as stacked, which uses up one
		// of the two levels that the kernel allows beneath an overlay.
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,

		Debug:  opts.Trace != nil,
		Logger: log.New(trace, "", 0),
		PanicHandler: func(cause any) fuse.Status {
			opts.report(fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
			panic(cause)
		},
	})
}

// Forget tells the tree first: once the volume has its holds back, it may give
// the number to a new inode.
func (d *driver) Forget(id, count uint64) {
	if ino := fsys.Ino(id); ino != fsys.RootIno {
		d.RawFileSystem.Forget(id, count)
		if d.inodes.forget(ino, count) {
			d.late.forget(ino)
		}
		d.vol.Forget(ino, count)
	}
}

func (d *driver) Lookup(cancel <-chan struct{}, header *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if isDots(name) {
		return d.lookUpDots(cancel, *header, name, out)
	}
	return d.RawFileSystem.Lookup(cancel, reveal(header), name, out)
}

func (d *driver) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	reveal(&in.InHeader)
	in.Mode = withUmask(in.Mode, in.Umask)
	return d.RawFileSystem.Mknod(cancel, in, name, out)
}

func (d *driver) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	reveal(&in.InHeader)
	in.Mode = withUmask(in.Mode, in.Umask)
	return d.RawFileSystem.Mkdir(cancel, in, name, out)
}

func (d *driver) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	in.Mode = withUmask(in.Mode, in.Umask)
	return d.RawFileSystem.Tmpfile(cancel, in, out)
}

// Told ENOSYS, the kernel never sends a request of that kind again, and does
// the work itself. In place of Create it sends Mknod, which no release follows.

func (*driver) Create(<-chan struct{}, *fuse.CreateIn, string, *fuse.CreateOut) fuse.Status {
	return fuse.ENOSYS
}

func (*driver) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status { return fuse.ENOSYS }
func (*driver) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status                 { return fuse.ENOSYS }

func (*driver) CopyFileRange(<-chan struct{}, *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	return 0, fuse.ENOSYS
}
