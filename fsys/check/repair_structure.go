package check

import (
	"math"
	"os"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
)

func (r *repair) mendStructure() {
	found := r.salvage()
	owner := r.heir()
	for ino, t := range r.inodes.all() {
		switch {
		case r.failed != nil:
			return
		case t.has(torn):
			r.mendTrees(r.load(ino), found[ino])
		case t.needsSalvage():
			r.rebuildInode(ino, t, found[ino], owner)
		}
		r.settle()
	}
}

// mendTrees rebuilds whichever of an inode's trees is damaged.
func (r *repair) mendTrees(in *inode, found []piece) {
	outlines := [...]*outline{r.outlineOf(in.dataTree(), found), r.outlineOf(in.xattrTree(), found)}
	// Only the inode's count can tell whether all below a damaged parent was found.
	blocks := outlines[0].blocks + outlines[1].blocks
	if in.DataKind() == layout.KindExtents && in.dataTree().root.Level() == 0 {
		r.eachExtent(in, func(e layout.Extent) { blocks += e.Stored() })
	}
	for _, o := range outlines {
		if len(o.broken) == 0 {
			continue
		}
		if blocks != in.Blocks {
			o.gaps = append(o.gaps, o.possibleGaps...)
		}
		var lost []layout.Extent
		if o.ref.Kind == layout.KindExtents {
			lost = o.lostExtents(in.fileBlocks())
		}
		if marked := r.reindex(o, lost); !marked || o.doubtful {
			in.Flags |= layout.Suspect
		}
		r.save(in)
		loss := "nothing was lost"
		if len(o.gaps) > 0 {
			loss = lossOf[o.ref.Kind]
		}
		r.note(at(o.broken[0].addr, in.ino), "rebuilt its %v from %d intact leaves; %s", o.ref.Kind, len(o.leaves), loss)
	}
}

var lossOf = map[layout.Kind]string{
	layout.KindExtents:   "what the others mapped is marked lost",
	layout.KindDirectory: "the names in the others are lost",
	layout.KindTarget:    "the rest is lost",
	layout.KindXattrs:    "the attributes in the others are lost",
}

var typeWith = map[layout.Kind]uint16{
	layout.KindExtents:   layout.TypeRegular,
	layout.KindDirectory: layout.TypeDir,
	layout.KindTarget:    layout.TypeSymlink,
}

// rebuildInode makes a lost inode anew around what was salvaged of its trees, or
// else frees it. A file's size went with its inode, so it is Suspect.
func (r *repair) rebuildInode(ino uint64, t *tally, found []piece, owner owner) {
	if ref, slot := r.sb.InodeRef(ino); t.has(destroyed) && (slot == 0 || !r.inodes.of(ino-1).has(destroyed)) {
		r.note(at(ref.Addr, 0), "cleared the damaged inodes in this block of the table")
	}
	r.erase(ino)
	if len(found) == 0 && ino != layout.RootInode {
		return
	}

	fileType := uint16(layout.TypeRegular)
	var generation uint64
	for _, p := range found {
		generation = max(generation, p.Generation)
	}
	if t.calledA == directory {
		fileType = layout.TypeDir
	}
	for _, p := range found {
		if p.Generation == generation && p.Kind != layout.KindXattrs {
			fileType = typeWith[p.Kind]
			break
		}
	}
	if ino == layout.RootInode {
		fileType = layout.TypeDir
	}

	in := newInode(ino, fileType, generation, r.ownerFor(ino, owner))
	for _, t := range in.trees() {
		o := &outline{tree: t}
		o.graft(branch{level: layout.MaxLevel, hi: noLimit}, found)
		for _, p := range o.leaves {
			switch p.Kind {
			case layout.KindExtents:
				in.Size = min(p.limit*layout.BlockSize, math.MaxInt64)
			case layout.KindTarget:
				in.Size = min(in.Size+p.bytes, layout.MaxTarget)
			}
		}
		r.reindex(o, nil)
	}
	if fileType != layout.TypeDir {
		in.Flags |= layout.Suspect
	}
	if fileType == layout.TypeSymlink && in.Size == 0 {
		return
	}
	r.save(in)
	r.note(Place{Inode: ino}, "made its inode anew over %d intact blocks; its owner, mode and times are lost", len(found))
}

type owner struct{ uid, gid uint32 }

// newInode returns an inode that only its owner may use.
func newInode(ino uint64, fileType uint16, generation uint64, o owner) *inode {
	now := layout.TimeOf(time.Now())
	in := &inode{ino: ino, Inode: layout.Inode{
		Mode: fileType | 0o600, Links: 1, UID: o.uid, GID: o.gid, Generation: generation,
		Atime: now, Mtime: now, Ctime: now, Btime: now,
	}}
	if fileType == layout.TypeDir {
		in.Mode, in.Links, in.Parent = in.Mode|0o100, 2, layout.RootInode
	}
	return in
}

func (in *inode) owner() owner { return owner{in.UID, in.GID} }

// heir returns who gets what has no other owner: the owner of the first intact
// inode, which is the root if that is, or else the user who is repairing.
func (r *repair) heir() owner {
	for ino, t := range r.inodes.all() {
		if t.is != 0 {
			return r.load(ino).owner()
		}
	}
	return owner{uint32(max(os.Getuid(), 0)), uint32(max(os.Getgid(), 0))}
}

// ownerFor returns the owner of the directory that holds a lost directory, if that
// is known.
func (r *repair) ownerFor(ino uint64, heir owner) owner {
	if holder := r.dirs[ino].holder; holder != 0 {
		return r.load(holder).owner()
	}
	return heir
}
