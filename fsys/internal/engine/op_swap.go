package engine

import (
	"errors"
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/cache"
)

// SwapContents implements Volume.
func (e *Engine) SwapContents(a, b Ino) error {
	if a == b {
		return syscall.EINVAL
	}
	for _, ino := range [...]Ino{min(a, b), max(a, b)} {
		defer e.files.lock(ino).unlock()
		if _, err := e.beginChange(ino); err != nil {
			return err
		}
	}
	err := e.update(func(tx *tx) error {
		x, err := tx.regular(a)
		if err != nil {
			return err
		}
		y, err := tx.regular(b)
		if err != nil {
			return err
		}
		if x.protected() || y.protected() {
			return syscall.EPERM
		}
		return swapContents(x, y)
	})
	if errors.Is(err, cache.ErrTooLarge) {
		return syscall.EFBIG
	}
	return err
}

func swapContents(x, y *inode) error {
	fromX, err := x.handOver(y)
	if err != nil {
		return err
	}
	fromY, err := y.handOver(x)
	if err != nil {
		return err
	}
	x.Blocks, y.Blocks = x.Blocks-fromX+fromY, y.Blocks-fromY+fromX
	x.Data, y.Data = y.Data, x.Data
	x.Size, y.Size = y.Size, x.Size
	if x.inline() != y.inline() {
		x.Flags, y.Flags = x.Flags^layout.Inline, y.Flags^layout.Inline
	}
	if err := x.wrote(0, 0); err != nil {
		return err
	}
	return y.wrote(0, 0)
}

// handOver makes the blocks of a file's extent tree name a new owner, and returns
// how many blocks its contents take.
func (in *inode) handOver(to *inode) (blocks uint64, _ error) {
	if in.inline() {
		return 0, nil
	}
	blocks = in.Blocks
	if err := in.xattrs.EachBlock(func(layout.Addr) error { blocks--; return nil }); err != nil {
		return 0, err
	}
	err := in.data.EachBlock(func(addr layout.Addr) error {
		block, err := in.tx.blocks.Write(in.data.ref(addr))
		if err == nil {
			layout.Ref{Addr: addr, Kind: layout.KindExtents, Owner: uint64(to.ino), Generation: to.Generation}.Put(block)
		}
		return err
	})
	return blocks, err
}
