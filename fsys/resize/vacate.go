package resize

import (
	"fmt"
	"slices"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/alloc"
	"github.com/inodefs/inodefs/fsys/internal/btree"
	"github.com/inodefs/inodefs/fsys/internal/cache"
	"github.com/inodefs/inodefs/fsys/internal/journal"
)

// maxMove is the most blocks of a file that one operation moves.
const maxMove = 256

// A mover takes files' blocks out of some runs.
type mover struct {
	tree
	runs     []layout.Run // in order
	progress func(bytes int64)
	buf      []byte
}

// vacate leaves files only the blocks that they may have in g too.
func (v *volume) vacate(g *layout.Geometry, progress func(bytes int64)) error {
	runs := vacated(&v.sb.Geometry, g)
	if used, err := v.usedIn(runs); used == 0 || err != nil {
		return err
	}
	err := v.withLog(func(log *journal.Log) (journal.Home, error) {
		w := &writer{volume: v, log: log, cache: cache.New(v.dev, v.sb, fsys.DefaultCacheSize), space: alloc.NewSpace(v.sb)}
		w.space.Withhold(runs)
		m := &mover{tree: tree{writer: w}, runs: runs, progress: progress, buf: make([]byte, maxMove*layout.BlockSize)}
		err := m.moveAll(g.Last())
		if err == nil {
			err = w.commit()
		}
		return w.cache.Home(), err
	})
	if err != nil {
		return err
	}
	used, err := v.usedIn(runs)
	if used > 0 {
		return v.sb.StateRef().Damaged(fmt.Sprintf("%d blocks are in use and belong to no file", used))
	}
	return err
}

// moveAll moves blocks to below end.
func (m *mover) moveAll(end layout.Addr) error {
	// Blocks may have to be taken beyond any run that stops short of that.
	var beyond layout.Addr
	for _, r := range m.runs {
		if r.End() < end {
			beyond = r.End()
		}
	}
	for index := m.state.BitmapHigh; index < uint64(beyond/layout.BitsPerBlock); index++ {
		if err := m.update(func() error { return m.alloc.BeginBitmap(index) }); err != nil {
			return err
		}
	}
	for m.ino = 1; m.ino <= m.state.InodeHigh; m.ino++ {
		if err := m.moveInode(); err != nil {
			return err
		}
	}
	return nil
}

func (m *mover) moveInode() error {
	if err := m.view(m.load); err != nil || m.inode.Blocks == 0 {
		return err
	}
	for _, m.kind = range [...]layout.Kind{layout.KindXattrs, m.inode.DataKind()} {
		if m.kind == 0 {
			break
		}
		if err := m.moveNodes(0, slices.Clone(m.root())); err != nil {
			return err
		}
	}
	for next := uint64(0); m.kind == layout.KindExtents; {
		part, err := m.findExtent(next)
		if err != nil || part.Count == 0 {
			return err
		}
		if next, err = m.moveExtent(part); err != nil {
			return err
		}
	}
	return nil
}

// firstPart returns the first blocks of r that have to move, which may be none.
func (m *mover) firstPart(r layout.Run) layout.Run {
	for _, run := range m.runs {
		if part := run.Intersect(r); part.Count > 0 {
			return part
		}
	}
	return layout.Run{}
}

// moveNodes moves the nodes below parent, a copy of the one at addr or, if that
// is 0, of the root.
func (m *mover) moveNodes(addr layout.Addr, parent layout.Node) error {
	for i := 0; parent.Level() > 0 && i < parent.Len(); i++ {
		at := parent.Item(i).Child()
		if m.firstPart(layout.Run{Start: at, Count: 1}).Count > 0 {
			if err := m.change(func() (err error) { at, err = m.moveNode(addr, i); return err }); err != nil {
				return err
			}
		}
		if parent.Level() == 1 {
			continue
		}
		var child layout.Node
		err := m.view(func() error {
			n, err := m.Read(at)
			child = slices.Clone(n)
			return err
		})
		if err != nil {
			return err
		}
		if err := child.CheckChild(parent.Level()-1, parent.Key(i), layout.MaxKey+1); err != nil {
			return m.Damaged(at, err)
		}
		if err := m.moveNodes(at, child); err != nil {
			return err
		}
	}
	return nil
}

// moveNode moves child i of the node at addr, and returns where to.
func (m *mover) moveNode(addr layout.Addr, i int) (to layout.Addr, err error) {
	parent := m.root()
	if addr != 0 {
		if parent, err = m.Write(addr); err != nil {
			return 0, err
		}
	}
	item := parent.Item(i)
	from := item.Child()
	old, err := m.Read(from)
	if err != nil {
		return 0, err
	}
	to, fresh, err := m.New()
	if err != nil {
		return 0, err
	}
	copy(fresh, old)
	copy(item.Value, layout.ChildItem(item.Key, to).Value)
	return to, m.Free(from)
}

func (m *mover) extents() *btree.Tree { return &btree.Tree{Root: m.root(), Store: &m.tree} }

// findExtent returns the first piece that has to move of the extents that begin
// at or after a block of the file. Its Count is zero if there is none.
func (m *mover) findExtent(from uint64) (part layout.Extent, err error) {
	err = m.view(func() error {
		return m.extents().Scan(from, layout.MaxFileBlocks, func(it layout.Item) bool {
			e := it.Extent()
			if r := m.firstPart(layout.Run{Start: e.Start, Count: e.Stored()}); r.Count > 0 {
				first := e.First + uint64(r.Start-e.Start)
				part = e.Slice(first, first+r.Count)
			}
			from = e.First // a run that has to wait for a node resumes here
			return part.Count == 0
		})
	})
	return part, err
}

// moveExtent moves the beginning of part, and returns the block of the file
// that follows it.
func (m *mover) moveExtent(part layout.Extent) (next uint64, err error) {
	count := min(part.Count, maxMove)
	var sums []uint32
	if part.State == layout.Written {
		if sums, err = m.readData(part.Slice(part.First, part.First+count)); err != nil {
			return 0, err
		}
	}
	var to layout.Run
	err = m.change(func() (err error) {
		if to, err = m.remap(part, count); err != nil || sums == nil {
			return err
		}
		return m.alloc.SetChecksums(to.Start, sums[:to.Count])
	})
	if err == nil && sums != nil {
		_, err = m.dev.WriteAt(m.buf[:to.Count*layout.BlockSize], to.Start.Offset())
		m.progress(int64(to.Count) * layout.BlockSize)
	}
	return part.First + to.Count, err
}

// readData reads an extent into m.buf, verifies it, and returns its checksums.
func (m *mover) readData(e layout.Extent) ([]uint32, error) {
	sums := make([]uint32, e.Count)
	if err := m.view(func() error { return m.alloc.Checksums(e.Start, sums) }); err != nil {
		return nil, err
	}
	if _, err := m.dev.ReadAt(m.buf[:e.Count*layout.BlockSize], e.Start.Offset()); err != nil {
		return nil, err
	}
	for i, sum := range sums {
		if m.sb.DataSum(m.buf[i*layout.BlockSize:][:layout.BlockSize]) != sum {
			return nil, fmt.Errorf("%w: block %d, data of inode %d, has a wrong checksum", ErrDamaged, e.Start+layout.Addr(i), m.ino)
		}
	}
	return sums, nil
}

// remap gives new blocks to at most count at the beginning of part, and returns
// them. They join the extent before them if they can, so that a file that moves
// piece by piece ends in no more pieces than the free space has.
func (m *mover) remap(part layout.Extent, count uint64) (layout.Run, error) {
	extents := m.extents()
	item, _, err := extents.Floor(part.First)
	if err != nil {
		return layout.Run{}, err
	}
	whole := item.Extent()
	var before layout.Extent
	if whole.First == part.First && part.First > 0 {
		if item, found, err := extents.Floor(part.First - 1); err != nil {
			return layout.Run{}, err
		} else if found {
			before = item.Extent()
		}
	}
	to, err := m.alloc.Take(alloc.Request{Count: count, Goal: before.End(), Expect: part.Count - count})
	if err != nil {
		return to, err
	}
	m.alloc.Free(layout.Run{Start: part.Start, Count: to.Count})

	moved := layout.Extent{First: part.First, Run: to, State: part.State}
	if before.State == moved.State && before.Limit() == moved.First && before.End() == to.Start && before.Count+to.Count <= layout.MaxExtent {
		before.Count += to.Count
		moved = before
		if err := extents.Delete(whole.First); err != nil {
			return to, err
		}
	}
	for _, e := range [...]layout.Extent{whole.Slice(whole.First, part.First), moved, whole.Slice(moved.Limit(), whole.Limit())} {
		if e.Count > 0 {
			if err := extents.Put(e.Item()); err != nil {
				return to, err
			}
		}
	}
	return to, nil
}
