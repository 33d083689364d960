package repair

import (
	"cmp"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
)

// An outline is what is left of a tree. Its leaves are kept where they are, and
// all above them is built anew, so mending a tree needs next to no free space.
type outline struct {
	survey.Tree
	leaves []piece       // in order
	index  []layout.Addr // the other blocks, damaged ones included
	blocks uint64        // how much of Inode.Blocks all this accounts for

	// Where the keys of damaged leaves began, and where there may have been
	// leaves below a damaged parent.
	gaps, possibleGaps []uint64

	broken   []survey.Branch
	doubtful bool
}

// outlineOf walks a tree, and hangs what was salvaged in place of its damage.
func (r *repair) outlineOf(t survey.Tree, found []piece) *outline {
	o := &outline{Tree: t}
	r.Walk(t, survey.Visitor{
		Node: func(b survey.Branch, node layout.Node) {
			o.add(pieceOf(layout.Header{Ref: t.At(b.Addr)}, node))
		},
		Broken: func(b survey.Branch, _ error) {
			o.broken, o.blocks = append(o.broken, b), o.blocks+1
			if !r.Used.Has(b.Addr) {
				r.Used.Add(survey.OneBlock(b.Addr))
				o.index = append(o.index, b.Addr)
			}
			if b.Level == 0 {
				o.gaps = append(o.gaps, b.Lo)
			} else {
				o.graft(b, found)
			}
		},
	})
	return o
}

func (o *outline) add(p piece) {
	o.blocks, o.doubtful = o.blocks+p.blocks, o.doubtful || p.doubtful
	if p.level == 0 {
		o.leaves = append(o.leaves, p)
	} else {
		o.index = append(o.index, p.Addr)
	}
}

func (o *outline) graft(b survey.Branch, found []piece) {
	leaves, index := piecesBelow(o.Tree, b, found)
	o.possibleGaps = append(o.possibleGaps, b.Lo)
	for _, p := range leaves {
		o.possibleGaps = append(o.possibleGaps, p.limit)
	}
	for _, p := range slices.Concat(leaves, index) {
		o.add(p)
	}
}

// lostExtents returns what stands for the gaps in a file of so many blocks: each
// runs from one leaf's end to the next one's start, since an extent may reach past
// the key that its parent has for the next leaf.
func (o *outline) lostExtents(fileBlocks uint64) (lost []layout.Extent) {
	slices.Sort(o.gaps)
	var next int
	var from uint64
	for _, gap := range o.gaps {
		for ; next < len(o.leaves) && o.leaves[next].first <= gap; next++ {
			from = max(from, o.leaves[next].limit)
		}
		start, end := max(gap, from), fileBlocks
		if next < len(o.leaves) {
			end = min(end, o.leaves[next].first)
		}
		if start < end {
			lost = append(lost, layout.Extent{First: start, Run: layout.Run{Count: end - start}, State: layout.Lost})
			from = end
		}
	}
	return lost
}

// reindex gives an outline's tree a new root over its leaves and a leaf for each
// lost extent. It reports whether there was room for those. The caller must save
// the inode before it settles.
func (r *repair) reindex(o *outline, lost []layout.Extent) (marked bool) {
	childSize := layout.ChildItem(0, 0).Size()
	fanout := layout.Node(layout.Body(make([]byte, layout.BlockSize))).Capacity() / childSize
	indexBlocks := (len(o.leaves)+len(lost))/(fanout-1) + layout.MaxLevel

	// The old index must stand until the root is switched. If the new one is written
	// in the same commit, it can have the same blocks. A larger one takes free blocks,
	// and only a large volume, with a large reserve, has so large a tree.
	atOnce := len(lost)+indexBlocks < r.maxStep
	releaseOld := func() {
		for _, addr := range o.index {
			r.release(addr)
		}
	}
	if r.settle(); atOnce {
		releaseOld()
	} else {
		defer releaseOld()
	}
	newNode := func(level int, items []layout.Item) (layout.Item, error) {
		addr, err := r.take()
		if err == nil {
			fill(layout.Body(r.create(o.At(addr))), level, items)
			if !atOnce {
				r.settle()
			}
		}
		return layout.ChildItem(items[0].Key, addr), err
	}

	var children []layout.Item
	for _, p := range o.leaves {
		children = append(children, layout.ChildItem(p.first, p.Addr))
	}
	marked = true
	for _, e := range lost {
		if child, err := newNode(0, []layout.Item{e.Item()}); err == nil {
			children = append(children, child)
		} else {
			marked = false
		}
	}
	slices.SortFunc(children, byKey)

	level := min(len(children), 1)
	for ; len(children)*childSize > o.Root.Capacity(); level++ {
		var parents []layout.Item
		for some := range slices.Chunk(children, fanout) {
			parent, err := newNode(level, some)
			for err != nil && r.makeRoom() { // the snapshots may be keeping the old index
				parent, err = newNode(level, some)
			}
			r.fail(err)
			parents = append(parents, parent)
		}
		children = parents
	}
	fill(o.Root, level, children)
	return marked
}

func byKey(a, b layout.Item) int { return cmp.Compare(a.Key, b.Key) }

func fill(node layout.Node, level int, items []layout.Item) {
	node.Reset(level)
	for i, it := range items {
		node.Insert(i, it)
	}
}
