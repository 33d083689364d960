package engine

import (
	"syscall"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// setTarget stores a new link's target: in the inode if it fits, or else in a tree.
func (in *inode) setTarget(target string) error {
	if in.Size = uint64(len(target)); len(target) > layout.InlineSize {
		return in.data.put(layout.BytesItems(0, []byte(target))...)
	}
	in.Flags |= layout.Inline
	copy(in.Data[:], target)
	return nil
}

// Readlink implements Volume.
func (e *Engine) Readlink(ino Ino) (string, error) { return e.readlink(ino, e.opts.Atime) }

func (e *Engine) readlink(ino Ino, policy AtimePolicy) (string, error) {
	var target []byte
	var atime atimeState
	err := e.view(func(tx *tx) error {
		in, err := tx.inode(ino)
		switch {
		case err != nil:
			return err
		case in.mode().Type() != volume.TypeSymlink:
			return syscall.EINVAL
		case in.inline():
			target = append(target[:0], in.Data[:in.Size]...)
		default:
			target, err = in.data.appendBytes(target[:0], 0, int(in.Size))
		}
		atime = in.atimeState()
		return err
	})
	if err != nil {
		return "", err
	}
	e.accessed(ino, atime, policy)
	return string(target), nil
}
