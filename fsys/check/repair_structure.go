package check

import "github.com/inodefs/inodefs/disk/layout"

func (r *repair) mendStructure() {
	found := r.salvage()
	owner := r.heir()
	for ino, t := range r.inodes.all() {
		// A damaged block of the table is replaced in one commit, if it can be, since
		// that is the end of its remnants.
		if ref, slot := r.sb.InodeRef(ino); t.has(destroyed) && (slot == 0 || !r.inodes.of(ino-1).has(destroyed)) {
			r.commit()
			r.note(at(ref.Addr, 0), "cleared the damaged inodes in this block of the table")
		}
		switch {
		case r.failed != nil:
			return
		case t.has(torn):
			r.mendTrees(r.load(ino), found[ino].pieces)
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
