package survey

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

// A Reader reads blocks, and tells a bad block from a device that has failed.
//
// Its methods return only damage. Once the device has failed every block reads as
// damaged and Failed is set, so whoever would act on damage must look there first.
type Reader struct {
	Dev    disk.Device
	Super  *layout.Superblock
	Failed error
	Newest uint64   // the latest commit that it has met in a block
	spare  [][]byte // buffers that are not in use

	met func(layout.Header) // if set, it is told of each intact block
}

// borrow returns a buffer of n blocks, to be given back with giveBack.
func (r *Reader) borrow(n uint64) []byte {
	size := int(n) * layout.BlockSize
	if last := len(r.spare) - 1; last >= 0 {
		buf := r.spare[last]
		if r.spare = r.spare[:last]; cap(buf) >= size {
			return buf[:size]
		}
	}
	return make([]byte, size)
}

func (r *Reader) giveBack(buf []byte) { r.spare = append(r.spare, buf) }

// readBlock reports whether a block could be read. If not, it is zeros.
func (r *Reader) readBlock(addr layout.Addr, block []byte) bool {
	if r.Failed == nil {
		_, err := r.Dev.ReadAt(block, addr.Offset())
		if errors.Is(err, syscall.EIO) {
			_, err = r.Dev.ReadAt(block, addr.Offset())
		}
		if err == nil {
			return true
		}
		if !errors.Is(err, syscall.EIO) || !r.answers(block) {
			r.Failed = fmt.Errorf("reading block %d: %w", addr, err)
		}
	}
	clear(block)
	return false
}

// answers reports whether the device can still read either superblock.
func (r *Reader) answers(scratch []byte) bool {
	_, err := r.Dev.ReadAt(scratch, 0)
	if err != nil {
		_, err = r.Dev.ReadAt(scratch, r.Super.Last().Offset())
	}
	return err == nil
}

// WithContext returns a device that fails every read once ctx is done. The work
// then ends as it does on any device that has failed.
func WithContext(ctx context.Context, dev disk.Device) disk.Device { return cancellable{dev, ctx} }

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
	r *Reader
}

func (d patient) ReadAt(p []byte, off int64) (int, error) {
	if _, err := d.Device.ReadAt(p, off); err != nil {
		for i := 0; i < len(p); i += layout.BlockSize {
			d.r.readBlock(layout.Addr((off+int64(i))/layout.BlockSize), p[i:][:layout.BlockSize])
		}
	}
	return len(p), d.r.Failed
}

// EachBlock reads a run, and calls visit for each block, with whether it could be read.
func (r *Reader) EachBlock(run layout.Run, visit func(addr layout.Addr, block []byte, readable bool)) {
	buf := r.borrow(min(run.Count, maxRead))
	defer r.giveBack(buf)
	for start := run.Start; start < run.End() && r.Failed == nil; start += maxRead {
		n := int(min(run.End()-start, maxRead))
		_, err := r.Dev.ReadAt(buf[:n*layout.BlockSize], start.Offset())
		for i := range n {
			addr, block := start+layout.Addr(i), buf[i*layout.BlockSize:][:layout.BlockSize]
			visit(addr, block, err == nil || r.readBlock(addr, block))
		}
	}
}

// Read fills block with the metadata block that ref names, and verifies it.
func (r *Reader) Read(ref layout.Ref, block []byte) error {
	return r.verify(ref, block, r.readBlock(ref.Addr, block))
}

func (r *Reader) verify(ref layout.Ref, block []byte, readable bool) error {
	if !readable {
		return ref.Damaged("the device cannot read it")
	}
	err := layout.Verify(block, r.Super.Salt, ref)
	if err == nil {
		r.Newest = max(r.Newest, layout.ReadHeader(block).Commit)
		if r.met != nil {
			r.met(layout.ReadHeader(block))
		}
	}
	return err
}

// ReadNode is read for a block of a tree.
func (r *Reader) ReadNode(ref layout.Ref, block []byte) (layout.Node, error) {
	if err := r.Read(ref, block); err != nil {
		return nil, err
	}
	node := layout.Node(layout.Body(block))
	if err := r.Super.ValidateNode(node, ref.Kind); err != nil {
		return nil, ref.Damaged(err.Error())
	}
	return node, nil
}
