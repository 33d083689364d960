package repair

import (
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

func (r *repair) mendStructure() {
	found := r.salvage()
	r.mendSnapshots() // which takes blocks, and so must know those that were salvaged
	owner := r.heir()
	for ino, t := range r.Inodes.All() {
		// A damaged block of the table is replaced in one commit, if it can be, since
		// that is the end of its remnants.
		if ref, slot := r.Super.InodeRef(ino); t.Has(survey.Destroyed) && (slot == 0 || !r.Inodes.Of(ino-1).Has(survey.Destroyed)) {
			r.commit()
			r.note(survey.At(ref.Addr, 0), "cleared the damaged inodes in this block of the table")
		}
		switch {
		case r.Failed != nil:
			return
		case t.Has(survey.Torn):
			r.mendTrees(r.load(ino), found[ino].pieces)
		case needsSalvage(t):
			r.rebuildInode(ino, t, found[ino], owner)
		}
		r.settle()
	}
}

// mendTrees rebuilds whichever of an inode's trees is damaged.
func (r *repair) mendTrees(in *survey.Inode, found []piece) {
	outlines := [...]*outline{r.outlineOf(in.DataTree(), found), r.outlineOf(in.XattrTree(), found)}
	// Only the inode's count can tell whether all below a damaged parent was found.
	blocks := outlines[0].blocks + outlines[1].blocks
	if in.DataKind() == layout.KindExtents && in.DataTree().Root.Level() == 0 {
		r.EachExtent(in, func(e layout.Extent) { blocks += e.Stored() })
	}
	for _, o := range outlines {
		if len(o.broken) == 0 {
			continue
		}
		if blocks != in.Blocks {
			o.gaps = append(o.gaps, o.possibleGaps...)
		}
		var lost []layout.Extent
		if o.Ref.Kind == layout.KindExtents {
			lost = o.lostExtents(in.FileBlocks())
		}
		if marked := r.reindex(o, lost); !marked || o.doubtful {
			in.Flags |= layout.Suspect
		}
		r.save(in)
		loss := "nothing was lost"
		if len(o.gaps) > 0 {
			loss = lossOf[o.Ref.Kind]
		}
		r.note(survey.At(o.broken[0].Addr, in.Ino), "rebuilt its %v from %d intact leaves; %s", o.Ref.Kind, len(o.leaves), loss)
	}
}

var lossOf = map[layout.Kind]string{
	layout.KindExtents:   "what the others mapped is marked lost",
	layout.KindDirectory: "the names in the others are lost",
	layout.KindTarget:    "the rest is lost",
	layout.KindXattrs:    "the attributes in the others are lost",
}
