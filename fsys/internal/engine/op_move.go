package engine

import (
	"context"
	"errors"

	"github.com/inodefs/inodefs/disk/layout"
)

// A Move says which blocks are to get new places.
type Move struct {
	From []layout.Run // in order

	// Progress, if set, is told of each piece of file data that has moved.
	Progress func(bytes int64)
}

// MoveBlocks gives new places to the blocks of one inode that m names: its data,
// which it verifies, and the nodes of its trees. Nothing that a caller can see of
// the inode changes, but for the count of nodes that its extents need.
//
// It works in steps, between which others may use the inode. What they rearrange
// meanwhile may be missed.
func MoveBlocks(ctx context.Context, e *Engine, ino Ino, m Move) error {
	return (&mover{Engine: e, Move: m, ctx: ctx, reserve: overwriteReserve}).moveInode(ino)
}

// Vacate is MoveBlocks for every inode, after which none of those blocks is taken
// again while the volume is open. It may use both reserves.
func Vacate(ctx context.Context, e *Engine, m Move) error {
	var high uint64
	e.cache.Locked(func() {
		e.space.Withhold(m.From)
		high = e.inodeHigh
	})
	for done := false; !done; {
		err := e.update(func(tx *tx) (err error) {
			done, err = tx.alloc.CrossWithheld()
			return err
		})
		if err != nil {
			return err
		}
	}
	mover := &mover{Engine: e, Move: m, ctx: ctx, reserve: deleteReserve}
	for ino := Ino(1); uint64(ino) <= high; ino++ {
		if err := mover.moveInode(ino); err != nil && !errors.Is(err, errNoInode) {
			return err
		}
	}
	return nil
}

type mover struct {
	*Engine
	Move
	ctx     context.Context
	reserve reserve
}

func (m *mover) moveInode(ino Ino) error {
	attr, err := m.GetAttr(ino)
	if err != nil || attr.Allocated < blockSize {
		return err
	}
	if err := m.moveNodes(ino, func(in *inode) *tree { return &in.xattrs }); err != nil {
		return err
	}
	if err := m.moveNodes(ino, func(in *inode) *tree { return &in.data }); err != nil {
		return err
	}
	for next := uint64(0); attr.Mode.IsRegular() && next < layout.MaxFileBlocks; {
		if next, err = m.moveExtent(ino, next); err != nil {
			return err
		}
	}
	return nil
}

// firstPart returns the first blocks of a run that are to move, which may be none.
func (m *mover) firstPart(run layout.Run) layout.Run {
	for _, from := range m.From {
		if part := from.Intersect(run); part.Count > 0 {
			return part
		}
	}
	return layout.Run{}
}

// moveNodes takes one step for each leaf of a tree.
func (m *mover) moveNodes(ino Ino, which func(*inode) *tree) error {
	unwanted := func(addr layout.Addr) bool { return m.firstPart(layout.Run{Start: addr, Count: 1}).Count > 0 }
	for key, next := uint64(0), uint64(0); key <= layout.MaxKey; key = next {
		if m.ctx.Err() != nil {
			return context.Cause(m.ctx)
		}
		err := m.update(func(tx *tx) error {
			in, err := tx.inode(ino)
			if next = layout.MaxKey + 1; err != nil || which(in).kind() == 0 {
				return err
			}
			tx.reserve = m.reserve
			next, in.dirty, err = which(in).MovePath(key, unwanted)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// moveExtent moves the first piece that is to move from a block of the file on,
// and returns the block that follows it.
func (m *mover) moveExtent(ino Ino, from uint64) (next uint64, _ error) {
	if m.ctx.Err() != nil {
		return 0, context.Cause(m.ctx)
	}
	defer m.files.lock(ino).unlock()
	if _, err := m.beginChange(ino); err != nil {
		return 0, err
	}
	part, err := m.findPart(ino, from)
	if err != nil || part.Count == 0 {
		return layout.MaxFileBlocks, err
	}
	for count := min(part.Count, maxStep-1); ; count /= 2 {
		part = part.Slice(part.First, part.First+count)
		if err := m.movePart(ino, part); !tooMuch(err) || count == 1 {
			return part.Limit(), err
		}
	}
}

// findPart returns the first piece that is to move from a block of the file on.
// The caller holds the file's lock, so a run that must wait keeps its place.
func (m *mover) findPart(ino Ino, from uint64) (part layout.Extent, err error) {
	err = m.view(func(tx *tx) error {
		in, err := tx.regular(ino)
		if err != nil {
			return err
		}
		return in.eachExtent(from, layout.MaxFileBlocks, func(ext layout.Extent) bool {
			ext = ext.Slice(from, layout.MaxFileBlocks)
			if run := m.firstPart(layout.Run{Start: ext.Start, Count: ext.Stored()}); run.Count > 0 {
				first := ext.First + uint64(run.Start-ext.Start)
				part = ext.Slice(first, first+run.Count)
			}
			from = ext.Limit()
			return part.Count == 0
		})
	})
	return part, err
}

func (m *mover) movePart(ino Ino, part layout.Extent) error {
	if part.State == layout.Unwritten {
		return m.store(ino, nil, func(in *inode) error {
			in.tx.reserve = m.reserve
			return in.replace(part.First, part.Limit(), layout.Unwritten, func(layout.Extent) error { return nil })
		})
	}
	stage := stages.Get().(*[maxStep * blockSize]byte)
	defer stages.Put(stage)
	data := stage[:part.Count*blockSize]
	if _, _, err := m.readBlocks(ino, part.First, data); err != nil {
		return err
	}
	err := m.store(ino, []piece{{first: part.First, data: data, elsewhere: true}}, func(in *inode) error {
		in.tx.reserve = m.reserve
		return nil
	})
	if err == nil && m.Progress != nil {
		m.Progress(int64(len(data)))
	}
	return err
}
