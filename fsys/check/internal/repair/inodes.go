package repair

import (
	"math"
	"os"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// rebuildInode makes a lost inode anew from its remains, or else frees it. Nothing
// vouches for a file's size, so it is Suspect.
func (r *repair) rebuildInode(ino uint64, t *survey.Tally, found remains, heir owner) {
	r.erase(ino)
	if len(found.pieces) == 0 && found.inode == nil && ino != layout.RootInode {
		return
	}
	fileType, generation := identify(ino, t, found.pieces)
	in, text := found.inode, "took its inode from the damaged block"
	if in == nil || len(found.pieces) > 0 && !fits(in, found.pieces[0]) {
		in = newInode(ino, fileType, generation, r.ownerFor(ino, heir))
		text = "made its inode anew; its owner, mode and times are lost"
	}
	for _, t := range in.Trees() {
		if t.Root.Level() > 0 || in != found.inode {
			r.regrow(in, t, found.pieces)
		}
	}
	if in.Type() != layout.TypeDir {
		const setID = 0o6000
		in.Flags, in.Mode = in.Flags|layout.Suspect, in.Mode&^setID
	}
	if in.Type() != layout.TypeSymlink || in.Size > 0 {
		r.save(in)
		r.note(survey.Place{Inode: ino}, "%s", text)
	}
}

func fits(in *survey.Inode, p piece) bool {
	return p.Generation == in.Generation && (p.Kind == layout.KindXattrs || p.Kind == in.DataKind())
}

var typeWith = map[layout.Kind]uint16{
	layout.KindExtents:   layout.TypeRegular,
	layout.KindDirectory: layout.TypeDir,
	layout.KindTarget:    layout.TypeSymlink,
}

// identify tells what a lost inode was from the blocks that name it as their owner.
func identify(ino uint64, t *survey.Tally, pieces []piece) (fileType uint16, generation uint64) {
	for _, p := range pieces {
		generation = max(generation, p.Generation)
	}
	for _, p := range pieces {
		if p.Generation == generation && p.Kind != layout.KindXattrs && ino != layout.RootInode {
			return typeWith[p.Kind], generation
		}
	}
	if t.CalledA == survey.Directory || ino == layout.RootInode {
		return layout.TypeDir, generation
	}
	return layout.TypeRegular, generation
}

// regrow makes one of an inode's trees from pieces, and a size that covers them.
func (r *repair) regrow(in *survey.Inode, t survey.Tree, pieces []piece) {
	o := &outline{Tree: t}
	o.graft(survey.Branch{Level: layout.MaxLevel, Hi: survey.NoLimit}, pieces)
	r.reindex(o, nil)
	if t.Ref.Kind == layout.KindTarget {
		in.Size = 0
	}
	for _, p := range o.leaves {
		if p.Kind == layout.KindTarget {
			in.Size = min(in.Size+p.bytes, layout.MaxTarget)
		} else if p.Kind == layout.KindExtents && p.limit > in.FileBlocks() {
			in.Size = min(p.limit*layout.BlockSize, math.MaxInt64)
		}
	}
}

type owner struct{ uid, gid uint32 }

// newInode returns an inode that only its owner may use.
func newInode(ino uint64, fileType uint16, generation uint64, o owner) *survey.Inode {
	now := layout.TimeOf(time.Now())
	in := &survey.Inode{Ino: ino, Inode: layout.Inode{
		Mode: fileType | 0o600, Links: 1, UID: o.uid, GID: o.gid, Generation: generation,
		Atime: now, Mtime: now, Ctime: now, Btime: now,
	}}
	if fileType == layout.TypeDir {
		in.Mode, in.Links, in.Parent = in.Mode|0o100, 2, layout.RootInode
	}
	return in
}

func ownerOf(in *survey.Inode) owner { return owner{in.UID, in.GID} }

// heir returns who gets what has no other owner: the owner of the first intact
// inode, which is the root if that is, or else the user who is repairing.
func (r *repair) heir() owner {
	for ino, t := range r.Inodes.All() {
		if t.Is != 0 {
			return ownerOf(r.load(ino))
		}
	}
	return owner{uint32(max(os.Getuid(), 0)), uint32(max(os.Getgid(), 0))}
}

// ownerFor returns the owner of the directory that holds a lost directory, if that
// is known.
func (r *repair) ownerFor(ino uint64, heir owner) owner {
	if holder := r.Dirs[ino].Holder; holder != 0 {
		return ownerOf(r.load(holder))
	}
	return heir
}
