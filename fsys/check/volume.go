package check

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// maxRead is the most blocks that one call of the device reads.
const maxRead = 64

// A volume reads blocks, and tells a bad block from a device that has failed.
//
// Its methods return only damage. Once the device has failed every block reads as
// damaged and failed is set, so whoever would act on damage must look there first.
type volume struct {
	dev    disk.Device
	sb     *layout.Superblock
	failed error
	newest uint64   // the latest commit that it has met in a block
	spare  [][]byte // buffers that are not in use
}

// borrow returns a buffer of n blocks, to be given back with giveBack.
func (v *volume) borrow(n uint64) []byte {
	size := int(n) * layout.BlockSize
	if last := len(v.spare) - 1; last >= 0 {
		buf := v.spare[last]
		if v.spare = v.spare[:last]; cap(buf) >= size {
			return buf[:size]
		}
	}
	return make([]byte, size)
}

func (v *volume) giveBack(buf []byte) { v.spare = append(v.spare, buf) }

// readBlock reports whether a block could be read. If not, it is zeros.
func (v *volume) readBlock(addr layout.Addr, block []byte) bool {
	if v.failed == nil {
		_, err := v.dev.ReadAt(block, addr.Offset())
		if errors.Is(err, syscall.EIO) {
			_, err = v.dev.ReadAt(block, addr.Offset())
		}
		if err == nil {
			return true
		}
		if !errors.Is(err, syscall.EIO) || !v.answers(block) {
			v.failed = fmt.Errorf("reading block %d: %w", addr, err)
		}
	}
	clear(block)
	return false
}

// answers reports whether the device can still read either superblock.
func (v *volume) answers(scratch []byte) bool {
	_, err := v.dev.ReadAt(scratch, 0)
	if err != nil {
		_, err = v.dev.ReadAt(scratch, v.sb.Last().Offset())
	}
	return err == nil
}

// A cancellable device fails every read once its context is done, and the work
// then ends as it does on any device that has failed.
type cancellable struct {
	disk.Device
	ctx context.Context
}

func (d cancellable) ReadAt(p []byte, off int64) (int, error) {
	if err := d.ctx.Err(); err != nil {
		return 0, err
	}
	return d.Device.ReadAt(p, off)
}

// A patient device reads a bad block as zeros, which is damage that the journal
// can get past. It is for reading whole blocks.
type patient struct {
	disk.Device
	v *volume
}

func (d patient) ReadAt(p []byte, off int64) (int, error) {
	if _, err := d.Device.ReadAt(p, off); err != nil {
		for i := 0; i < len(p); i += layout.BlockSize {
			d.v.readBlock(layout.Addr((off+int64(i))/layout.BlockSize), p[i:][:layout.BlockSize])
		}
	}
	return len(p), d.v.failed
}

// eachBlock reads a run, and calls visit for each block, with whether it could be read.
func (v *volume) eachBlock(run layout.Run, visit func(addr layout.Addr, block []byte, readable bool)) {
	buf := v.borrow(min(run.Count, maxRead))
	defer v.giveBack(buf)
	for start := run.Start; start < run.End() && v.failed == nil; start += maxRead {
		n := int(min(run.End()-start, maxRead))
		_, err := v.dev.ReadAt(buf[:n*layout.BlockSize], start.Offset())
		for i := range n {
			addr, block := start+layout.Addr(i), buf[i*layout.BlockSize:][:layout.BlockSize]
			visit(addr, block, err == nil || v.readBlock(addr, block))
		}
	}
}

// read fills block with the metadata block that ref names, and verifies it.
func (v *volume) read(ref layout.Ref, block []byte) error {
	return v.verify(ref, block, v.readBlock(ref.Addr, block))
}

func (v *volume) verify(ref layout.Ref, block []byte, readable bool) error {
	if !readable {
		return ref.Damaged("the device cannot read it")
	}
	err := layout.Verify(block, v.sb.Salt, ref)
	if err == nil {
		v.newest = max(v.newest, layout.ReadHeader(block).Commit)
	}
	return err
}

// readNode is read for a block of a tree.
func (v *volume) readNode(ref layout.Ref, block []byte) (layout.Node, error) {
	if err := v.read(ref, block); err != nil {
		return nil, err
	}
	node := layout.Node(layout.Body(block))
	if err := v.sb.ValidateNode(node, ref.Kind); err != nil {
		return nil, ref.Damaged(err.Error())
	}
	return node, nil
}
