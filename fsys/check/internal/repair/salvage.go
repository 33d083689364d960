package repair

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// A piece is an intact block of a tree, as much as rebuilding the tree needs of it.
type piece struct {
	layout.Header
	level       int
	first, last uint64 // its keys
	limit       uint64 // the key after all that it covers
	blocks      uint64 // itself, and those of its extents
	bytes       uint64 // of its values
	doubtful    bool   // no bitmap says that it is alive
}

func pieceOf(h layout.Header, node layout.Node) piece {
	p := piece{Header: h, level: node.Level(), first: node.Key(0), last: node.Key(node.Len() - 1), blocks: 1}
	p.limit = p.last + 1
	for i := 0; p.level == 0 && i < node.Len(); i++ {
		it := node.Item(i)
		if p.bytes += uint64(len(it.Value)); h.Kind == layout.KindExtents {
			p.blocks, p.limit = p.blocks+it.Extent().Stored(), it.Extent().Limit()
		}
	}
	return p
}

// needsSalvage reports whether damage may have cut blocks off from an inode.
func needsSalvage(t *survey.Tally) bool {
	return t.Has(survey.Torn) || t.Is == 0 && t.Has(survey.Destroyed|survey.Marked)
}

// Remains are what salvage has found of one inode.
type remains struct {
	pieces []piece       // newest first
	inode  *survey.Inode // as it reads in a damaged block, if that makes sense
}

// salvage finds the blocks of trees that damage has cut off, by owner, and counts
// them and their extents as used.
//
// They are among the blocks that the bitmap has in use and the survey did not
// reach. So may a stale one be, if a file has since reserved its place without
// writing there. The leaf that says so is then the newer, and takes the place first.
func (r *repair) salvage() map[uint64]remains {
	wanted := false
	for _, t := range r.Inodes.All() {
		wanted = wanted || needsSalvage(t)
	}
	if !wanted {
		return nil
	}
	alive, strays := r.findStrays()
	slices.SortStableFunc(strays, func(a, b piece) int { return cmp.Compare(b.Commit, a.Commit) })
	found := map[uint64]remains{}
	for _, p := range strays {
		if r.reclaim(p, alive) {
			found[p.Owner] = remains{pieces: append(found[p.Owner].pieces, p)}
		}
	}
	for ino, t := range r.Inodes.All() {
		if t.Has(survey.Destroyed) {
			found[ino] = remains{found[ino].pieces, r.remnant(ino, t, alive)}
		}
	}
	return found
}

// findStrays returns the blocks that may be in use, and the pieces among them.
func (r *repair) findStrays() (alive survey.BlockSet, strays []piece) {
	alive = survey.BlockSet{}
	for ref, reached := range r.BlockBitmap(r.State.BitmapHigh) {
		span := r.Super.BitmapSpan(ref.Owner)
		block, err := r.current(ref)
		alive[ref.Owner] = r.pinnable(ref.Owner, layout.Body(block))
		if err != nil {
			// Nothing tells a pinned block that the volume has from one that it had.
			alive.Add(span)
			alive[ref.Owner] = survey.Without(alive[ref.Owner], r.Snapshots.Pinned[ref.Owner])
		}
		for run := range survey.RunsOf(survey.Without(alive[ref.Owner], reached), span.Start) {
			r.EachBlock(run.Intersect(span), func(addr layout.Addr, block []byte, _ bool) {
				r.Advance(layout.BlockSize)
				// A stale leaf of a directory would give names to the wrong files.
				if p, ok := r.stray(addr, block); ok && (err == nil || p.Kind == layout.KindExtents) {
					p.doubtful = err != nil
					strays = append(strays, p)
				}
			})
		}
	}
	return alive, strays
}

// stray recognises an intact block of a tree that needs salvage.
func (r *repair) stray(addr layout.Addr, block []byte) (piece, bool) {
	h, node := layout.ReadHeader(block), layout.Node(layout.Body(block))
	if h.Addr != addr || !h.Kind.IsTree() || h.Owner == 0 || h.Owner > r.High() || !layout.Sealed(block, r.Super.Salt) ||
		!needsSalvage(r.Inodes.Of(h.Owner)) || r.Super.ValidateNode(node, h.Kind) != nil || node.Len() == 0 {
		return piece{}, false
	}
	return pieceOf(h, node), true
}

// remnant returns a file's inode from a block with a wrong checksum, if all that
// can be compared agrees. Damage seldom reaches all ten in a block, but there is no
// telling which it has spared. A directory's is no use: its entries would have to
// be believed.
func (r *repair) remnant(ino uint64, t *survey.Tally, alive survey.BlockSet) *survey.Inode {
	var in survey.Inode
	ref, slot := r.Super.InodeRef(ino)
	block, _ := r.current(ref)
	if h := layout.ReadHeader(block); layout.HasMagic(block) && h.Addr != ref.Addr && h.Owner != ref.Owner {
		return nil // these are another block's inodes
	}
	if r.Decode(&in, ino, layout.InodeSlot(block, slot)) != nil ||
		in.Mode == 0 || in.Links == 0 || in.Type() == layout.TypeDir || t.CalledA != 0 && t.CalledA != survey.TypeOf(in.Mode) ||
		!r.takeAll(storedIn(in.DataTree().Root), alive) {
		return nil
	}
	return &in
}

// reclaim counts a piece and its extents as used, unless it is stale.
func (r *repair) reclaim(p piece, alive survey.BlockSet) bool {
	node, err := r.ReadNode(p.Ref, make([]byte, layout.BlockSize))
	return err == nil && r.takeAll(append(storedIn(node), survey.OneBlock(p.Addr)), alive)
}

// storedIn returns the blocks of a node's extents.
func storedIn(node layout.Node) (runs []layout.Run) {
	for i := range node.Len() {
		if it := node.Item(i); it.Type == layout.ItemExtent && it.Extent().Stored() > 0 {
			runs = append(runs, it.Extent().Run)
		}
	}
	return runs
}

// takeAll counts runs as used, unless any of their blocks is free or is taken.
func (r *repair) takeAll(runs []layout.Run, alive survey.BlockSet) bool {
	if slices.ContainsFunc(runs, func(run layout.Run) bool { return r.Used.Count(run) > 0 || alive.Count(run) < run.Count }) {
		return false
	}
	for _, run := range runs {
		r.Used.Add(run)
	}
	return true
}

// piecesBelow returns those of a tree's pieces that may lie under a branch: the
// leaves in order, the newer of any two that overlap, and apart from them the rest.
func piecesBelow(t survey.Tree, b survey.Branch, found []piece) (leaves, index []piece) {
	for _, p := range found {
		if p.Ref != t.At(p.Addr) || p.level >= b.Level || p.first < b.Lo || p.last >= b.Hi {
			continue
		}
		if p.level > 0 {
			index = append(index, p)
			continue
		}
		i, _ := slices.BinarySearchFunc(leaves, p.first, func(l piece, key uint64) int { return cmp.Compare(l.first, key) })
		if (i == 0 || leaves[i-1].limit <= p.first) && (i == len(leaves) || p.limit <= leaves[i].first) {
			leaves = slices.Insert(leaves, i, p)
		}
	}
	return leaves, index
}
