//go:build linux

package fusefs

import (
	"fmt"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fs"

	"github.com/inodefs/inodefs/fsys"
)

// A tree is what the nodes of one mount share.
type tree struct {
	vol       fsys.Volume
	owner     owner
	hideNames bool
	writeback bool
	fixed     bool        // the volume is read-only, and the mount always will be
	readOnly  atomic.Bool // the mount is so now; the kernel lets an ioctl through all the same

	quiet   fsys.Volume // vol, but reading leaves access times alone
	readers atomic.Pointer[readers]

	root   *node
	inodes *inodeTable
	late   lateWrites

	toldNoInodes atomic.Bool

	kernel *notifier
	loop   *loop
}

// readers are the volume as the mount's options have it read.
type readers struct{ files, dirs fsys.Volume }

// newTree returns the tree of a mount, and its loop.
func newTree(vol fsys.Volume, c *conn, at mountpoint, opts *Options) *tree {
	t := &tree{
		vol:       vol,
		owner:     owner{opts.UID, opts.GID},
		writeback: opts.Writeback,
		hideNames: opts.HideNames,
		fixed:     isReadOnly(vol),
		inodes:    newInodeTable(),
		late:      lateWrites{losses: map[fsys.Ino]loss{}},
		kernel:    &notifier{conn: c, report: opts.report, sentry: &sentry{device: at.device}},
	}
	t.root, t.quiet = &node{tree: t}, t.withAtime(fsys.NoAtime)
	t.readOnly.Store(opts.ReadOnly)
	t.chooseReaders(vol, opts.NoDirAtime)
	t.loop = newLoop(t.kernel, newProtocol(t, opts, at.path != "" && procIsOurs()))
	return t
}

// isReadOnly is also true of a volume too damaged to give its size, which may
// still give its files.
func isReadOnly(vol fsys.Volume) bool {
	usage, err := vol.StatFS()
	return err != nil || usage.ReadOnly
}

// withAtime returns the volume under a policy, if it is an engine. A volume that
// embeds one has the method too, but its own way of reading would be passed over.
func (t *tree) withAtime(policy fsys.AtimePolicy) fsys.Volume {
	if engine, ok := t.vol.(*fsys.Engine); ok {
		return engine.WithAtime(policy)
	}
	return t.vol
}

func (t *tree) chooseReaders(vol fsys.Volume, noDirAtime bool) {
	chosen := readers{vol, vol}
	if noDirAtime {
		chosen.dirs = t.quiet
	}
	t.readers.Store(&chosen)
}

// nameOf names an inode for a message, by a path that the kernel has used if there
// is one. It searches the whole tree.
func (t *tree) nameOf(ino fsys.Ino) string {
	seen := map[*fs.Inode]bool{}
	for queue := []*fs.Inode{t.root.EmbeddedInode()}; len(queue) > 0 && !t.hideNames; queue = queue[1:] {
		for _, child := range queue[0].Children() {
			if inoOf(child) == ino {
				return fmt.Sprintf("%q", "/"+child.Path(nil))
			}
			if child.IsDir() && !seen[child] {
				seen[child], queue = true, append(queue, child)
			}
		}
	}
	return fmt.Sprint("inode ", ino)
}
