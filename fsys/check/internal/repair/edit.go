package repair

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/check/internal/survey"
	"github.com/inodefs/inodefs/fsys/internal/btree"
)

var errNoRoom = fmt.Errorf("no free block is left to repair with: %w", syscall.ENOSPC)

// take allocates the lowest block that is free. The reserves are there to be used.
func (r *repair) take() (layout.Addr, error) {
	addr, err := r.lowestFree(nil)
	if err == nil {
		r.Used.Add(survey.OneBlock(addr))
	}
	return addr, err
}

// lowestFree returns the first block that no file has, no snapshot, and not a set.
func (r *repair) lowestFree(except survey.BlockSet) (layout.Addr, error) {
	r.cursor = r.skipTaken(r.cursor, nil)
	if addr := r.skipTaken(r.cursor, except); addr < r.Super.Last() {
		return addr, nil
	}
	return 0, errNoRoom
}

func (r *repair) skipTaken(addr layout.Addr, also survey.BlockSet) layout.Addr {
	for addr < r.Super.Last() {
		next := also.Skip(r.reserved.Skip(r.Used.Skip(addr)))
		for _, fixed := range r.Super.Fixed() {
			if fixed.Contains(next) {
				next = fixed.End()
			}
		}
		if next == addr {
			break
		}
		addr = next
	}
	return addr
}

// release frees a block, unless something else may have it too.
func (r *repair) release(addr layout.Addr) {
	if !r.Shared.Has(addr) {
		r.Used.Remove(survey.OneBlock(addr))
		r.released.Add(survey.OneBlock(addr))
		delete(r.pending, addr)
		r.cursor = min(r.cursor, addr)
	}
}

// A draft is the store of a tree that is being changed. Nothing of it reaches the
// batch unless the whole change succeeds.
type draft struct {
	r            *repair
	tree         survey.Tree
	blocks       map[layout.Addr][]byte
	changed      []layout.Addr
	taken, freed []layout.Addr
}

func (r *repair) draft(t survey.Tree) (*draft, *btree.Tree) {
	d := &draft{r: r, tree: t, blocks: map[layout.Addr][]byte{}}
	return d, &btree.Tree{Root: t.Root, Store: d}
}

// change makes all of a change to one of an inode's trees and saves the inode, or
// does nothing. It reports false if there was no room, and the repair goes on.
func (r *repair) change(in *survey.Inode, t survey.Tree, do func(*btree.Tree) error) bool {
	before := *in
	d, bt := r.draft(t)
	if err := do(bt); err != nil {
		*in = before
		for _, addr := range d.taken {
			r.release(addr)
		}
		if !errors.Is(err, errNoRoom) {
			r.fail(err)
		}
		return false
	}
	for _, addr := range d.changed {
		r.pending[addr] = d.blocks[addr]
	}
	for _, addr := range d.freed {
		r.release(addr)
	}
	r.save(in)
	return true
}

// remove deletes an item, which never needs room.
func (r *repair) remove(in *survey.Inode, t survey.Tree, key uint64) {
	r.change(in, t, func(bt *btree.Tree) error { return bt.Delete(key) })
}

// eachItem visits the items of an intact tree with keys from first up to limit, and
// settles after each. visit may change the tree, and is not shown what it adds
// below the key that would have come next.
func (r *repair) eachItem(t survey.Tree, first, limit uint64, visit func(layout.Item)) {
	const atATime = 256
	for first < limit && r.Failed == nil {
		var items []layout.Item
		_, bt := r.draft(t)
		next := limit
		r.fail(bt.Scan(first, limit, func(it layout.Item) bool {
			if len(items) == atATime {
				next = it.Key
				return false
			}
			it.Value = slices.Clone(it.Value)
			items = append(items, it)
			return true
		}))
		for _, it := range items {
			visit(it)
			r.settle()
		}
		first = next
	}
}

func (d *draft) Read(addr layout.Addr) (layout.Node, error) {
	if d.blocks[addr] == nil {
		block, err := d.r.current(d.tree.At(addr))
		if err != nil {
			return nil, err
		}
		if err := d.r.Super.ValidateNode(layout.Body(block), d.tree.Ref.Kind); err != nil {
			return nil, d.Damaged(addr, err)
		}
		d.blocks[addr] = block
	}
	return layout.Body(d.blocks[addr]), nil
}

func (d *draft) Write(addr layout.Addr) (layout.Node, error) {
	d.changed = append(d.changed, addr)
	return d.Read(addr)
}

func (d *draft) New() (layout.Addr, layout.Node, error) {
	addr, err := d.r.take()
	if err != nil {
		return 0, nil, err
	}
	d.blocks[addr] = layout.NewBlock(d.tree.At(addr))
	d.taken, d.changed = append(d.taken, addr), append(d.changed, addr)
	return addr, layout.Body(d.blocks[addr]), nil
}

func (d *draft) Free(addr layout.Addr) error {
	d.freed = append(d.freed, addr)
	return nil
}

func (d *draft) Damaged(addr layout.Addr, problem error) error {
	return d.tree.At(addr).Damaged(problem.Error())
}
